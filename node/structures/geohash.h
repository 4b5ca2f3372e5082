// Places on Earth as sorted-set scores.
//
// A geohash interleaves 26 bits of longitude with 26 of latitude, so every cell of the grid, at any
// coarseness, is one run of scores. The grid and the Earth's radius are Redis's, since scores are
// stored and distances are replies.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

namespace redoubt {

// In degrees.
struct GeoPoint {
  double longitude = 0;
  double latitude = 0;
};

// Whether it is on the grid, which leaves out the poles as web maps do.
bool IsIndexable(GeoPoint point);
// `point` must be indexable.
uint64_t EncodeGeohash(GeoPoint point);
// The centre of the cell. Any score is some place, since ZADD can write to the same key.
GeoPoint DecodeGeohash(double score);
// The standard base-32 geohash, whose grid does reach the poles.
std::array<char, 11> GeohashText(GeoPoint point);

// Along a great circle.
double DistanceMeters(GeoPoint from, GeoPoint to);

// The scores [begin, end).
struct GeohashRange {
  uint64_t begin = 0;
  uint64_t end = 0;
};

// A few ascending, disjoint ranges that hold every point between these corners. A longitude beyond
// 180 degrees wraps around.
std::vector<GeohashRange> CoverRectangle(GeoPoint south_west, GeoPoint north_east);

// What a search covers: a circle, or a box whose width is measured at each point's own latitude.
class GeoArea {
 public:
  static GeoArea Circle(GeoPoint center, double radius_meters);
  static GeoArea Box(GeoPoint center, double width_meters, double height_meters);

  // The distance from the centre in meters, or nothing if `point` lies outside.
  std::optional<double> DistanceIfInside(GeoPoint point) const;
  // A few ascending, disjoint ranges that hold every point inside.
  std::vector<GeohashRange> Cover() const;

 private:
  GeoArea(GeoPoint center, bool is_box, double half_width, double half_height)
      : center_(center), is_box_(is_box), half_width_(half_width), half_height_(half_height) {}

  double LongitudeReach(double latitude_reach) const;

  GeoPoint center_;
  bool is_box_;
  double half_width_;  // In meters; a circle has its radius in both.
  double half_height_;
};

}  // namespace redoubt
