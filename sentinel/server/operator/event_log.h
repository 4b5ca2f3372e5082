#pragma once

#include <deque>
#include <functional>
#include <map>
#include <string>

#include "proto/operator.pb.h"
#include "sentinel/server/driver.h"

namespace redoubt {

// The latest events and the explanations logged with them, with the timing of each failover as
// this sentinel saw it. Thread: the reactor's.
class EventLog final : public SentinelObserver {
 public:
  static constexpr size_t kCapacity = 1000;

  // Since this sentinel started.
  struct Tally {
    uint64_t failovers = 0;
    uint64_t unclean_failovers = 0;
    Duration last_failover{};
  };
  using Tallies = std::map<std::string, Tally>;  // By group.

  explicit EventLog(const SentinelMachine& machine) : machine_(machine) {}

  const std::deque<v1::Event>& events() const { return events_; }  // Oldest first.
  const Tallies& tallies() const { return tallies_; }
  void SetListener(std::function<void(const v1::Event&)> listener) {
    listener_ = std::move(listener);
  }

  void OnPublish(const sentinel::Publish& published) override;
  void OnLogLine(const LogLine& line) override;
  void OnChanged() override;

 private:
  struct Failover {
    MonoTime began;
    MonoTime last_step;
    bool planned;
  };

  void NoteBeginning(const v1::Event& event);
  void NoteStep(v1::Event& event);
  void Append(v1::Event event);

  const SentinelMachine& machine_;
  std::deque<v1::Event> events_;
  std::map<std::string, Failover> failovers_;  // Those under way, by group.
  Tallies tallies_;
  std::function<void(const v1::Event&)> listener_;
};

// An empty `group` stands for all. The ensemble's own events concern every group.
inline bool Concerns(const v1::Event& event, const std::string& group) {
  return group.empty() || event.group().empty() || event.group() == group;
}

}  // namespace redoubt
