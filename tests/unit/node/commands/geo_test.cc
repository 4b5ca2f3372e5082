#include <algorithm>
#include <cmath>

#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Geo : public CommandTest {};

TEST_F(Geo, MeasuresInEveryUnitAndRefusesThePoles) {
  Check(R"(
    GEOADD g 0 0 origin 1 0 east   => 2
    GEODIST g origin east km       => "111.22..."
    GEODIST g origin east mi       => "69.11..."
    GEODIST g origin none          => nil
    GEOPOS g none                  => *1 *-1
    GEOADD g 0 86 north            => -ERR invalid longitude,latitude pair ...
    GEOSEARCH g FROMLONLAT 0.9 0 BYBOX 300 10 km ASC   => ["east", "origin"]
    GEOSEARCH g FROMLONLAT 0.9 0 BYBOX 30 300 km       => ["east"]
  )");
}

TEST_F(Geo, SearchFindsWhatMeasuringEveryPlaceWould) {
  constexpr double kCenters[][2] = {{0, 0}, {179.9, 10}, {-180, -60}, {30, 84}};
  for (const auto& [longitude, latitude] : kCenters) {
    Dice dice(3);
    Check(fmt::format("DEL g; GEOADD g {} {} center", longitude, latitude));
    std::multimap<double, std::string> by_distance = {{0, "center"}};
    for (const std::string& name : Numbered("", 300)) {
      const double east = std::fmod(longitude + dice.Between(-8, 8) + 540, 360) - 180;
      const double north = std::min(latitude + dice.Between(-2, 2), 85.05);
      Must(fmt::format("GEOADD g {} {} {}", east, north, name));
      by_distance.emplace(std::stod(Must("GEODIST g center " + name).text), name);
    }
    for (const int radius : {60'000, 250'000, 30'000'000}) {
      Texts within;
      for (const auto& [distance, name] : by_distance) {
        if (distance <= radius) within.push_back(name);
      }
      const std::string search =
          fmt::format("GEOSEARCH g FROMMEMBER center BYRADIUS {} m ASC", radius);
      EXPECT_EQ(TextsOf(Run(search)), within) << radius << " m around " << longitude;
    }
  }
}

}  // namespace
}  // namespace redoubt
