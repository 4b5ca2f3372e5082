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

  const std::deque<v1::Event>& events() const { return events_; }  // Oldest first.
  void SetListener(std::function<void(const v1::Event&)> listener) {
    listener_ = std::move(listener);
  }

  void OnPublish(const sentinel::Publish& published) override;
  void OnLogLine(const LogLine& line) override;

 private:
  struct Failover {
    MonoTime began;
    MonoTime last_step;
  };

  void AddTiming(v1::Event& event);
  void Append(v1::Event event);

  std::deque<v1::Event> events_;
  std::map<std::string, Failover> failovers_;  // Those under way, by group.
  std::function<void(const v1::Event&)> listener_;
};

}  // namespace redoubt
