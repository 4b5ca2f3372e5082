#include "sentinel/proxy/routes.h"

#include <gmock/gmock.h>

namespace redoubt::proxy {
namespace {

using testing::ElementsAre;

const HostPort kA{"a", 1};
const HostPort kB{"b", 1};
const HostPort kC{"c", 1};

Sighting Sees(const HostPort& master, uint64_t epoch, const std::string& ensemble = "ours") {
  return {.ensemble = ensemble, .epoch = epoch, .master = master};
}

TEST(Routes, TheHighestEpochCountsAndOutlivesTheSentinelThatToldOfIt) {
  Routes routes(3, "");
  routes.Update({{"1", Sees(kA, 1)}, {"2", Sees(kA, 1)}, {"3", Sees(kB, 2)}});
  EXPECT_EQ(routes.master(), kB);
  routes.Update({{"1", Sees(kA, 1)}, {"2", Sees(kA, 1)}});
  EXPECT_EQ(routes.master(), kB);
  routes.Update({});
  EXPECT_EQ(routes.master(), kB);
}

TEST(Routes, AGroupThatIsNotAdoptedYetHasNoMaster) {
  Routes routes(1, "");
  routes.Update({{"1", Sees(kA, 0)}});
  EXPECT_EQ(routes.master(), std::nullopt);
}

TEST(Routes, AnotherEnsembleCountsOnlyWithAMajority) {
  Routes routes(3, "");
  routes.Update({{"1", Sees(kA, 5)}});
  routes.Update({{"3", Sees(kB, 9, "theirs")}});
  EXPECT_EQ(routes.master(), kA);
  routes.Update({{"1", Sees(kA, 5)}, {"2", Sees(kC, 1, "theirs")}, {"3", Sees(kC, 1, "theirs")}});
  EXPECT_EQ(routes.master(), kC);
}

TEST(Routes, EpochsStartAgainWhenTheGroupIsRemovedAndMonitoredAnew) {
  Routes routes(1, "");
  routes.Update({{"1", Sees(kA, 5)}});
  routes.Update({{"1", Sighting{.ensemble = "ours"}}});
  routes.Update({{"1", Sees(kB, 1)}});
  EXPECT_EQ(routes.master(), kB);
}

TEST(Routes, ANewAddressWithinAnEpochCountsOnceMostSentinelsGiveIt) {
  Routes routes(3, "");
  routes.Update({{"2", Sees(kA, 1)}});
  routes.Update({{"1", Sees(kB, 1)}, {"2", Sees(kA, 1)}});
  EXPECT_EQ(routes.master(), kA);
  routes.Update({{"1", Sees(kB, 1)}, {"2", Sees(kA, 1)}, {"3", Sees(kB, 1)}});
  EXPECT_EQ(routes.master(), kB);
}

TEST(Routes, ReadersAreTheReplicasOfOurZoneOrElseAnyOrElseTheMaster) {
  Routes routes(1, "east");
  Sighting sighting = Sees(kA, 1);
  sighting.replicas = {{kB, "west"}, {kC, "east"}};
  routes.Update({{"1", sighting}});
  EXPECT_THAT(routes.readers(), ElementsAre(kC));
  EXPECT_TRUE(routes.IsFitToRead(kB));

  sighting.replicas.pop_back();
  routes.Update({{"1", sighting}});
  EXPECT_THAT(routes.readers(), ElementsAre(kB));
  EXPECT_FALSE(routes.IsFitToRead(kC));

  routes.Update({{"1", Sees(kA, 1)}});
  EXPECT_THAT(routes.readers(), ElementsAre(kA));
}

}  // namespace
}  // namespace redoubt::proxy
