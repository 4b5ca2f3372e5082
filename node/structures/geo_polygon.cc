#include "node/structures/geo_polygon.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

namespace redoubt {
namespace {

// Where the sum of the points' directions from the Earth's centre meets its surface.
GeoPoint CentroidOf(const std::vector<GeoPoint>& points) {
  constexpr double kDegree = std::numbers::pi / 180;
  double x = 0;
  double y = 0;
  double z = 0;
  for (const auto [longitude, latitude] : points) {
    x += std::cos(latitude * kDegree) * std::cos(longitude * kDegree);
    y += std::cos(latitude * kDegree) * std::sin(longitude * kDegree);
    z += std::sin(latitude * kDegree);
  }
  return {std::atan2(y, x) / kDegree, std::atan2(z, std::hypot(x, y)) / kDegree};
}

}  // namespace

GeoPolygon::GeoPolygon(std::vector<GeoPoint> vertices)
    : vertices_(std::move(vertices)), centroid_(CentroidOf(vertices_)) {
  const auto [west, east] = std::ranges::minmax(vertices_, {}, &GeoPoint::longitude);
  const auto [south, north] = std::ranges::minmax(vertices_, {}, &GeoPoint::latitude);
  south_west_ = {west.longitude, south.latitude};
  north_east_ = {east.longitude, north.latitude};
}

// Counts the edges that a line from the point to the east crosses.
std::optional<double> GeoPolygon::DistanceIfInside(GeoPoint point) const {
  bool inside = false;
  GeoPoint from = vertices_.back();
  for (const GeoPoint to : vertices_) {
    if ((from.latitude > point.latitude) != (to.latitude > point.latitude)) {
      const double along = (point.latitude - from.latitude) / (to.latitude - from.latitude);
      inside ^= point.longitude < from.longitude + along * (to.longitude - from.longitude);
    }
    from = to;
  }
  return inside ? std::optional(DistanceMeters(centroid_, point)) : std::nullopt;
}

}  // namespace redoubt
