// Holds the sentinels' verdicts against what then happens, under random faults that last.
#include "sentinel/protocol/groups/verdict.h"

#include "tests/sim/story.h"

namespace redoubt::sim {
namespace {

using testing::ElementsAre;
using testing::Field;
using testing::HasSubstr;

Verdict VerdictOf(const SimSentinel& sentinel) {
  return Judge(sentinel.machine().topology(), sentinel.machine().group(kGroup).value());
}

bool TakesAWrite(Story& story, SimNode* node) {
  if (node == nullptr || !node->running() || node->data_port_dead) return false;
  // The model's disk refuses nothing, but a real node answers MISCONF.
  if (node->config.disk_failed) return false;
  const std::shared_ptr<Command> write = node->Submit(story.oracle().NewWrite());
  story.world().RunUntil([&] { return write->outcome != Outcome::kPending; }, Seconds(1));
  return write->outcome == Outcome::kAcknowledged;
}

void TryDisksOften(Story& story) {
  for (SimSentinel& sentinel : story.sentinels()) sentinel.config.trial_save_interval = Seconds(2);
}

// One group with a few faults, all of which stay.
class Trial {
 public:
  explicit Trial(uint64_t seed) : random_(seed), story_(Shape(seed), TryDisksOften) {
    story_.AwaitHealthy();
    if (!story_.Eventually([&] { return story_.EnsembleIsWhole(); })) ADD_FAILURE();
    if (random_.Below(4) == 0) RaiseQuorum();
    for (uint64_t faults = random_.Below(5); faults > 0; --faults) {
      AddFault();
      story_.Wait(Millis(random_.Below(700)));
    }
    story_.Wait(Seconds(4));
  }

  // What a sentinel has said all through the last two seconds, and what it has never said.
  struct Opinion {
    SimSentinel* of;
    bool serves = true, never_serves = true;
    bool could = true, never_could = true;
  };

  std::vector<Opinion> Listen() {
    std::vector<Opinion> opinions;
    for (SimSentinel& sentinel : story_.sentinels()) {
      if (sentinel.running()) opinions.push_back({&sentinel});
    }
    for (int sample = 0; sample < 40; ++sample) {
      story_.Wait(Millis(50));
      for (Opinion& opinion : opinions) {
        const Verdict verdict = VerdictOf(*opinion.of);
        (verdict.serves_writes() ? opinion.never_serves : opinion.serves) = false;
        (verdict.could_fail_over() ? opinion.never_could : opinion.could) = false;
      }
    }
    return opinions;
  }

  bool ServesWhereItPoints(const SimSentinel& sentinel) {
    Host* named = story_.world().Resolve(story_.View(sentinel).master.address.host());
    return TakesAWrite(story_, dynamic_cast<SimNode*>(named));
  }

  bool SurvivesItsMaster() {
    if (SimNode* master = story_.Master()) master->Kill();
    const Duration deadline = story_.world().now() + Seconds(6);
    while (story_.world().now() < deadline) {
      story_.Wait(Millis(200));
      if (TakesAWrite(story_, story_.Master())) return true;
    }
    return false;
  }

  // Then every sentinel sees all that there is to see, and has no excuse for a false alarm.
  bool owes_exactness() const { return !may_err_; }
  const std::string& faults() const { return faults_; }

 private:
  ClusterOptions Shape(uint64_t seed) {
    return {.seed = seed,
            .nodes = 2 + static_cast<int>(random_.Below(2)),
            .sentinels = random_.Below(4) == 0 ? 5 : 3,
            .sync = random_.Below(2) == 0};
  }

  template <typename Hosts>
  auto& Any(Hosts& hosts) {
    return hosts[random_.Below(hosts.size())];
  }

  void Note(std::string_view what, const Host& host) {
    faults_ += fmt::format("{} {}; ", what, host.name());
  }

  void RaiseQuorum() {
    v1::Command command = CommandFor();
    command.mutable_set()->mutable_settings()->set_quorum(story_.sentinels().size());
    EXPECT_EQ(story_.Ask(story_.sentinel(1), command), "");
    needs_all_ = true;
    faults_ += "quorum of all; ";
  }

  void AddFault() {
    SimNode& node = Any(story_.nodes());
    SimSentinel& sentinel = Any(story_.sentinels());
    switch (random_.Below(12)) {
      case 0:
        Note("kill", node);
        return node.Kill();
      case 1:
      case 2:
        Note("kill", sentinel);
        return sentinel.Kill();
      case 3:
        Note("restart", node);
        node.Kill();
        return node.Start();
      case 4:
        Note("priority 0 for", node);
        node.config.priority = 0;
        return;
      case 5:
        Note("fail the disk of", node);
        node.config.disk_failed = true;
        return;
      case 6:
        may_err_ = true;
        Note("isolate", sentinel);
        return story_.Isolate(sentinel);
      case 7:
        Note("fill the disk of", sentinel);
        sentinel.disk_full = true;
        // It counts as unusable, though its word that the master is down would still be heard.
        may_err_ |= needs_all_;
        return;
      case 8: {
        may_err_ = true;
        const bool control = random_.Below(2) == 0;
        Note(control ? "close the control port of" : "close the RESP port of", node);
        (control ? node.control_port_dead : node.data_port_dead) = true;
        return;
      }
      default:
        return CutALink();
    }
  }

  void CutALink() {
    may_err_ = true;
    const Host& from = *Any(story_.world().hosts());
    const Host& to = *Any(story_.world().hosts());
    const uint64_t plane = random_.Below(3);
    const bool both_ways = random_.Below(3) != 0;
    story_.world().Cut(from, to, static_cast<Plane>(plane));
    if (both_ways) story_.world().Cut(to, from, static_cast<Plane>(plane));
    Note(fmt::format("cut plane {} of {} {}", plane, from.name(), both_ways ? "and" : "to"), to);
  }

  Random random_;
  Story story_;
  bool may_err_ = false;
  bool needs_all_ = false;
  std::string faults_;
};

// REDOUBT_VERDICT_SEEDS=FIRST-LAST runs others.
std::pair<uint64_t, uint64_t> VerdictSeeds() {
  const char* text = std::getenv("REDOUBT_VERDICT_SEEDS");
  if (text == nullptr) return {1, 150};
  char* rest = nullptr;
  const uint64_t first = std::strtoull(text, &rest, 10);
  return {first, *rest == '-' ? std::strtoull(rest + 1, nullptr, 10) : first};
}

TEST(Verdicts, ComeTrue) {
  int served = 0, refused = 0, survived = 0, doomed = 0;
  const auto [first, last] = VerdictSeeds();
  for (uint64_t seed = first; seed <= last; ++seed) {
    Trial trial(seed);
    SCOPED_TRACE(fmt::format("seed {}: {}", seed, trial.faults()));
    const std::vector<Trial::Opinion> opinions = trial.Listen();
    for (const Trial::Opinion& opinion : opinions) {
      const bool serves = trial.ServesWhereItPoints(*opinion.of);
      EXPECT_TRUE(serves || !opinion.serves) << opinion.of->name() << " missed failing writes";
      EXPECT_TRUE(!serves || opinion.serves || !trial.owes_exactness())
          << opinion.of->name() << " said that writes fail";
      served += opinion.serves;
      refused += !serves && opinion.never_serves;
    }
    const bool survives = trial.SurvivesItsMaster();
    for (const Trial::Opinion& opinion : opinions) {
      EXPECT_TRUE(survives || !opinion.could) << opinion.of->name() << " promised a failover";
      EXPECT_TRUE(!survives || opinion.could || !trial.owes_exactness())
          << opinion.of->name() << " ruled a failover out";
      survived += opinion.could;
      doomed += !survives && opinion.never_could;
    }
  }
  // Each of the four answers must have been put to the test.
  const int enough = static_cast<int>(last - first) / 15;
  for (const int count : {served, refused, survived, doomed}) EXPECT_GE(count, enough);
}

TEST(Verdicts, AMasterThatLostItsReplicasAndTheMajorityServesNothing) {
  Story story({});
  SimNode& master = story.AwaitHealthy();
  story.sentinel(2).Kill();
  story.sentinel(3).Kill();
  story.Wait(Seconds(2));
  EXPECT_TRUE(VerdictOf(story.sentinel(1)).serves_writes());
  story.node('b').Kill();
  story.Wait(Seconds(2));
  EXPECT_FALSE(TakesAWrite(story, &master));
  EXPECT_THAT(VerdictOf(story.sentinel(1)).to_writes,
              ElementsAre(Field(&Obstacle::text, HasSubstr("holds no lease"))));
}

TEST(Verdicts, AFollowerDoesNotCountASentinelThatTheLeaderCannotHear) {
  Story story({}, [](Story& s) {
    for (SimSentinel& each : s.sentinels()) each.config.monitors[0].settings.set_quorum(3);
  });
  story.AwaitHealthy();
  SimSentinel& leader = *story.Leader();
  SimSentinel& witness = story.Follower();
  EXPECT_TRUE(story.Eventually([&] { return VerdictOf(witness).could_fail_over(); }));
  for (SimSentinel& other : story.sentinels()) {
    if (&other != &witness) story.world().Cut(other, leader, Plane::kBoth);
  }
  story.Wait(Seconds(3));
  ASSERT_EQ(story.Leader(), &leader);
  EXPECT_THAT(VerdictOf(witness).to_failover,
              ElementsAre(Field(&Obstacle::cause, Obstacle::Cause::kQuorum)));
}

}  // namespace
}  // namespace redoubt::sim
