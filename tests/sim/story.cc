#include "tests/sim/story.h"

namespace redoubt::sim {
namespace {

constexpr Seconds kPatience{60};

ClusterOptions WithTracing(ClusterOptions options) {
  options.trace = std::getenv("REDOUBT_SIM_TRACE") != nullptr;
  return options;
}

}  // namespace

Story::Story(ClusterOptions options, const std::function<void(Story&)>& prepare)
    : Cluster(WithTracing(options)) {
  if (prepare) prepare(*this);
  Start();
}

Story::~Story() { EXPECT_EQ(violation(), ""); }

SimSentinel& Story::Follower() { return Leader() == &sentinel(1) ? sentinel(2) : sentinel(1); }

bool Story::Eventually(FunctionRef<bool()> done) {
  return world().RunUntil(done, kPatience, Millis(5));
}

SimNode& Story::AwaitHealthy() {
  if (!Eventually([&] { return IsHealthy(); })) throw std::runtime_error("the group is unhealthy");
  return *Master();
}

Outcome Story::Run(SimNode& node, WriteId write, uint16_t slot) {
  const std::shared_ptr<Command> command = node.Submit(write, slot);
  world().RunUntil([&] { return command->outcome != Outcome::kPending; }, kPatience, Micros(500));
  return command->outcome;
}

WriteId Story::Store() {
  const WriteId write = oracle().NewWrite();
  if (Master() == nullptr || Run(*Master(), write) != Outcome::kAcknowledged) {
    throw std::runtime_error("the master takes no writes");
  }
  return write;
}

Duration Story::Outage(SimSentinel& guide) {
  const Duration began_at = world().now();
  std::vector<std::shared_ptr<Command>> attempts;
  const auto acknowledged = [](const auto& each) {
    return each->outcome == Outcome::kAcknowledged;
  };
  world().RunUntil(
      [&] {
        if (std::any_of(attempts.begin(), attempts.end(), acknowledged)) return true;
        auto& master = dynamic_cast<SimNode&>(*world().Resolve(View(guide).master.address.host()));
        if (!world().IsCut(guide, master, Plane::kData)) {
          attempts.push_back(master.Submit(oracle().NewWrite()));
        }
        return false;
      },
      Seconds(10), Millis(2));
  return world().now() - began_at;
}

std::string Story::Ask(SimSentinel& sentinel, const v1::Command& command) {
  const uint64_t id = sentinel.Ask(command);
  world().RunUntil([&] { return sentinel.replies.contains(id); }, Seconds(3));
  return sentinel.replies.at(id);
}

int Story::FullSyncs() {
  int count = 0;
  for (const SimNode& each : nodes()) count += each.running() ? each.plane()->full_syncs() : 0;
  return count;
}

v1::Command CommandFor(const std::string& group) {
  v1::Command command;
  command.set_group(group);
  return command;
}

v1::Command Refound() {
  v1::Command command;
  command.mutable_refound();
  return command;
}

v1::Command FailOver(const std::string& target, bool force) {
  v1::Command command = CommandFor();
  command.mutable_failover()->set_target(target);
  command.mutable_failover()->set_force(force);
  return command;
}

}  // namespace redoubt::sim
