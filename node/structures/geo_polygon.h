// A polygon as GEOSEARCH takes it. Its edges are straight lines on a map whose axes are longitude
// and latitude, so none of them crosses the 180th meridian.
#pragma once

#include <optional>
#include <vector>

#include "node/structures/geohash.h"

namespace redoubt {

class GeoPolygon {
 public:
  // There are at least three, and all are indexable.
  explicit GeoPolygon(std::vector<GeoPoint> vertices);

  // The distance in meters from the vertices' centroid, or nothing if `point` lies outside. Where
  // the edges cross, a point is inside if they surround it an odd number of times.
  std::optional<double> DistanceIfInside(GeoPoint point) const;
  // A few ascending, disjoint ranges that hold every point inside.
  std::vector<GeohashRange> Cover() const { return CoverRectangle(south_west_, north_east_); }

 private:
  std::vector<GeoPoint> vertices_;
  GeoPoint south_west_;
  GeoPoint north_east_;
  GeoPoint centroid_;
};

}  // namespace redoubt
