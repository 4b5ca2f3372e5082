#include "node/structures/geohash.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <string_view>

namespace redoubt {
namespace {

constexpr int kAxisBits = 26;
constexpr int64_t kCellsPerAxis = int64_t{1} << kAxisBits;
constexpr double kMaxLongitude = 180;
constexpr double kMaxLatitude = 85.05112878;
constexpr double kPoleLatitude = 90;
constexpr double kEarthRadiusMeters = 6372797.560856;
constexpr double kRadiansPerDegree = std::numbers::pi / 180;
// More and smaller cells mean more seeks, but fewer points to measure and reject.
constexpr int64_t kMaxCoverCellsPerAxis = 4;

double Radians(double degrees) { return degrees * kRadiansPerDegree; }
double Degrees(double radians) { return radians / kRadiansPerDegree; }

// Moves bit n to bit 2n.
uint64_t Spread(uint64_t bits) {
  bits = (bits | bits << 16) & 0x0000ffff0000ffff;
  bits = (bits | bits << 8) & 0x00ff00ff00ff00ff;
  bits = (bits | bits << 4) & 0x0f0f0f0f0f0f0f0f;
  bits = (bits | bits << 2) & 0x3333333333333333;
  return (bits | bits << 1) & 0x5555555555555555;
}

// Moves bit 2n to bit n.
uint64_t Gather(uint64_t bits) {
  bits &= 0x5555555555555555;
  bits = (bits | bits >> 1) & 0x3333333333333333;
  bits = (bits | bits >> 2) & 0x0f0f0f0f0f0f0f0f;
  bits = (bits | bits >> 4) & 0x00ff00ff00ff00ff;
  bits = (bits | bits >> 8) & 0x0000ffff0000ffff;
  return (bits | bits >> 16) & 0x00000000ffffffff;
}

uint64_t Interleave(int64_t column, int64_t row) { return Spread(column) << 1 | Spread(row); }

// On an axis from -limit to limit. The limit itself falls in an extra cell, just past the grid.
int64_t CellOf(double degrees, double limit) {
  return static_cast<int64_t>(std::floor((degrees + limit) / (2 * limit) * kCellsPerAxis));
}

double CenterOf(uint64_t cell, double limit) {
  const auto edge = [limit](uint64_t index) {
    return -limit + static_cast<double>(index) / kCellsPerAxis * (2 * limit);
  };
  return std::clamp((edge(cell) + edge(cell + 1)) / 2, -limit, limit);
}

double MeridianMeters(double from_latitude, double to_latitude) {
  return kEarthRadiusMeters * std::fabs(Radians(to_latitude) - Radians(from_latitude));
}

std::vector<GeohashRange> SortAndJoin(std::vector<GeohashRange> cells) {
  std::sort(cells.begin(), cells.end(), [](auto a, auto b) { return a.begin < b.begin; });
  std::vector<GeohashRange> joined;
  for (const GeohashRange& cell : cells) {
    if (joined.empty() || joined.back().end < cell.begin) joined.push_back(cell);
    joined.back().end = cell.end;
  }
  return joined;
}

}  // namespace

bool IsIndexable(GeoPoint point) {
  return std::fabs(point.longitude) <= kMaxLongitude && std::fabs(point.latitude) <= kMaxLatitude;
}

uint64_t EncodeGeohash(GeoPoint point) {
  return Interleave(CellOf(point.longitude, kMaxLongitude), CellOf(point.latitude, kMaxLatitude));
}

GeoPoint DecodeGeohash(double score) {
  uint64_t hash = 0;
  if (score >= 0 && score < 0x1p64) hash = static_cast<uint64_t>(score);
  if (score < 0) hash = static_cast<uint64_t>(static_cast<int64_t>(std::max(score, -0x1p63)));
  return {CenterOf(Gather(hash >> 1), kMaxLongitude), CenterOf(Gather(hash), kMaxLatitude)};
}

std::array<char, 11> GeohashText(GeoPoint point) {
  constexpr std::string_view kDigits = "0123456789bcdefghjkmnpqrstuvwxyz";
  const uint64_t hash =
      Interleave(CellOf(point.longitude, kMaxLongitude), CellOf(point.latitude, kPoleLatitude));
  std::array<char, 11> text{};
  for (int i = 0; i < 10; ++i) text[i] = kDigits[hash >> (2 * kAxisBits - 5 * (i + 1)) & 31];
  text[10] = '0';  // There are not bits enough for an eleventh digit.
  return text;
}

// The haversine formula.
double DistanceMeters(GeoPoint from, GeoPoint to) {
  const double east = std::sin((Radians(to.longitude) - Radians(from.longitude)) / 2);
  if (east == 0) return MeridianMeters(from.latitude, to.latitude);
  const double north = std::sin((Radians(to.latitude) - Radians(from.latitude)) / 2);
  const double haversine = north * north + std::cos(Radians(from.latitude)) *
                                               std::cos(Radians(to.latitude)) * east * east;
  return 2 * kEarthRadiusMeters * std::asin(std::sqrt(std::min(haversine, 1.0)));
}

GeoArea GeoArea::Circle(GeoPoint center, double radius_meters) {
  return {center, false, radius_meters, radius_meters};
}

GeoArea GeoArea::Box(GeoPoint center, double width_meters, double height_meters) {
  return {center, true, width_meters / 2, height_meters / 2};
}

std::optional<double> GeoArea::DistanceIfInside(GeoPoint point) const {
  if (is_box_ && (MeridianMeters(center_.latitude, point.latitude) > half_height_ ||
                  DistanceMeters(point, {center_.longitude, point.latitude}) > half_width_)) {
    return std::nullopt;
  }
  const double distance = DistanceMeters(center_, point);
  if (!is_box_ && distance > half_width_) return std::nullopt;
  return distance;
}

// How many degrees east or west of the centre a point inside can be.
double GeoArea::LongitudeReach(double latitude_reach) const {
  const double arc = half_width_ / kEarthRadiusMeters;
  const double latitude = std::fabs(center_.latitude);
  // A box is widest, in degrees, at its edge nearest the pole.
  const double parallel = is_box_ ? std::min(latitude + latitude_reach, kMaxLatitude) : latitude;
  const double angle = is_box_ ? arc / 2 : arc;
  const double sine = std::sin(angle) / std::cos(Radians(parallel));
  if (angle >= std::numbers::pi / 2 || sine >= 1) return kMaxLongitude;
  return Degrees(std::asin(sine)) * (is_box_ ? 2 : 1);
}

std::vector<GeohashRange> GeoArea::Cover() const {
  const double north_reach = std::min(Degrees(half_height_ / kEarthRadiusMeters), 180.0);
  const double east_reach = LongitudeReach(north_reach);
  return CoverRectangle({center_.longitude - east_reach, center_.latitude - north_reach},
                        {center_.longitude + east_reach, center_.latitude + north_reach});
}

std::vector<GeohashRange> CoverRectangle(GeoPoint south_west, GeoPoint north_east) {
  // One cell more on each side absorbs rounding.
  const int64_t west = CellOf(south_west.longitude, kMaxLongitude) - 1;
  const int64_t east = CellOf(north_east.longitude, kMaxLongitude) + 1;
  const int64_t south = std::max<int64_t>(CellOf(south_west.latitude, kMaxLatitude) - 1, 0);
  const int64_t north = std::min(CellOf(north_east.latitude, kMaxLatitude) + 1, kCellsPerAxis);

  int shift = 0;
  const auto extent = [&shift](int64_t low, int64_t high) {
    return (high >> shift) - (low >> shift) + 1;
  };
  while (std::max(extent(west, east), extent(south, north)) > kMaxCoverCellsPerAxis) ++shift;

  std::vector<GeohashRange> cells;
  const int64_t columns = kCellsPerAxis >> shift;
  for (int64_t row = south >> shift; row <= north >> shift; ++row) {
    const auto add = [&](int64_t column) {
      const uint64_t cell = Interleave(column, row);
      cells.push_back({cell << (2 * shift), (cell + 1) << (2 * shift)});
    };
    for (int64_t column = west >> shift; column <= east >> shift; ++column) {
      const int64_t wrapped = column & (columns - 1);
      add(wrapped);
      if (wrapped == 0) add(columns);  // Longitude 180, the same meridian as -180.
    }
  }
  return SortAndJoin(std::move(cells));
}

}  // namespace redoubt
