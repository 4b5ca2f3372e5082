#include "node/structures/geohash.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <string_view>

#include "common/random.h"

namespace redoubt {
namespace {

constexpr double kTop = 85.05112878;

GeoPoint Stored(GeoPoint point) { return DecodeGeohash(static_cast<double>(EncodeGeohash(point))); }

// Often on the very edge of the grid.
GeoPoint AnyPointNear(GeoPoint center, double degrees, Random& random) {
  const auto offset = [&] { return (random.Fraction() * 2 - 1) * degrees; };
  const double longitude = center.longitude + offset();
  return {
      random.Below(4) == 0 ? std::clamp(longitude, -180.0, 180.0) : std::remainder(longitude, 360),
      std::clamp(center.latitude + offset(), -kTop, kTop)};
}

TEST(Geohash, GivesTheFiguresThatRedisDoes) {
  const GeoPoint palermo{13.361389, 38.115556};
  const GeoPoint catania{15.087269, 37.502669};
  EXPECT_EQ(EncodeGeohash(palermo), 3479099956230698);
  EXPECT_EQ(Stored(palermo).longitude, 13.36138933897018433);
  EXPECT_EQ(Stored(palermo).latitude, 38.11555639549629859);
  EXPECT_NEAR(DistanceMeters(Stored(palermo), Stored(catania)), 166274.1516, 0.00005);
  const auto text = GeohashText(Stored(palermo));
  EXPECT_EQ(std::string_view(text.data(), text.size()), "sqc8b49rny0");
}

TEST(Geohash, StoringMovesAPointByLessThanHalfAMeter) {
  Random random(1);
  for (int i = 0; i < 5000; ++i) {
    const GeoPoint point = AnyPointNear({}, 200, random);
    ASSERT_LT(DistanceMeters(point, Stored(point)), 0.5);
  }
}

TEST(Geohash, AnyScoreIsAPlace) {
  for (const double score : {-HUGE_VAL, -1e300, -1.0, 0.5, 0x1p63, 1e300, HUGE_VAL}) {
    EXPECT_TRUE(IsIndexable(DecodeGeohash(score))) << score;
  }
}

TEST(GeoArea, CoverHoldsEveryPointInside) {
  Random random(2);
  int inside = 0;
  for (int i = 0; i < 3000; ++i) {
    const GeoPoint center = AnyPointNear({}, 200, random);
    const double meters = std::pow(10, random.Fraction() * 8);
    const GeoArea area = i % 2 == 0
                             ? GeoArea::Circle(center, meters)
                             : GeoArea::Box(center, meters * 2, meters * random.Fraction() * 4);
    const std::vector<GeohashRange> cover = area.Cover();
    for (int j = 0; j < 60; ++j) {
      const GeoPoint point = AnyPointNear(center, meters / 1e5 * (1 + j % 12), random);
      if (!area.DistanceIfInside(Stored(point))) continue;
      ++inside;
      const uint64_t hash = EncodeGeohash(point);
      const auto holds = [hash](GeohashRange r) { return r.begin <= hash && hash < r.end; };
      ASSERT_EQ(std::count_if(cover.begin(), cover.end(), holds), 1) << "area " << i;
    }
  }
  EXPECT_GT(inside, 10000);
}

TEST(GeoArea, CoverOfASmallCircleIsSmall) {
  uint64_t cells = 0;
  for (const GeohashRange range : GeoArea::Circle({13, 38}, 100).Cover()) {
    cells += range.end - range.begin;
  }
  EXPECT_LT(cells, 3'000'000);  // The circle itself has about 240,000.
}

}  // namespace
}  // namespace redoubt
