// A cluster as clients and operators see it. Every wait is in simulated time, and a story fails if
// the oracle saw a broken promise at any point.
#pragma once

#include <gmock/gmock.h>

#include "tests/sim/cluster.h"

namespace redoubt::sim {

class Story : public Cluster {
 public:
  // `prepare` may change the hosts' configs before they start.
  explicit Story(ClusterOptions options, const std::function<void(Story&)>& prepare = {});
  ~Story();

  SimNode& node(char name) { return nodes()[name - 'a']; }
  SimSentinel& sentinel(int number) { return sentinels()[number - 1]; }
  SimSentinel& Follower();

  void Wait(Duration duration) { world().RunFor(duration); }
  [[nodiscard]] bool Eventually(FunctionRef<bool()> done);
  // Returns the master.
  SimNode& AwaitHealthy();

  Outcome Run(SimNode& node, WriteId write, uint16_t slot = 0);
  Outcome Write(SimNode& node) { return Run(node, oracle().NewWrite()); }
  // A write that the master must acknowledge.
  WriteId Store();
  // How long until a client that asks `guide` for the master, again and again, gets a write
  // through.
  Duration Outage(SimSentinel& guide);

  // Returns the error, or "".
  std::string Ask(SimSentinel& sentinel, const v1::Command& command);
  GroupView View(const SimSentinel& sentinel) { return sentinel.machine().group(kGroup).value(); }
  int FullSyncs();
};

v1::Command FailOver(const std::string& target = {}, bool force = false);
v1::Command Refound();
v1::Command CommandFor(const std::string& group = kGroup);

}  // namespace redoubt::sim
