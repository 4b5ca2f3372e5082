#include "sentinel/server/operator/event_log.h"

namespace redoubt {
namespace {

bool AboutMaster(const v1::Event& event) { return event.message().starts_with("master "); }

bool BeginsFailover(const v1::Event& event) {
  return (event.channel() == "+sdown" && AboutMaster(event)) || event.channel() == "+odown" ||
         event.channel() == "+try-failover";
}

bool EndsFailover(const v1::Event& event) {
  return event.channel() == "+switch-master" || event.channel() == "-monitor" ||
         event.channel().starts_with("-failover-abort") ||
         (event.channel() == "-sdown" && AboutMaster(event));
}

double InMillis(Duration duration) { return static_cast<double>(ToMicros(duration)) / 1000; }

}  // namespace

void EventLog::OnPublish(const sentinel::Publish& published) {
  v1::Event event;
  event.set_channel(published.channel);
  event.set_message(published.message);
  event.set_group(published.group);
  event.set_warning(published.warning);
  AddTiming(event);
  Append(std::move(event));
}

void EventLog::OnLogLine(const LogLine& line) {
  if (line.level < log::Level::kNotice) return;
  v1::Event event;
  event.set_message(line.text);
  event.set_warning(line.level == log::Level::kWarning);
  Append(std::move(event));
}

void EventLog::AddTiming(v1::Event& event) {
  const MonoTime now = MonoClock::now();
  if (BeginsFailover(event)) failovers_.try_emplace(event.group(), Failover{now, now});
  const auto failover = failovers_.find(event.group());
  if (failover == failovers_.end()) return;
  event.set_step_ms(InMillis(now - std::exchange(failover->second.last_step, now)));
  event.set_elapsed_ms(InMillis(now - failover->second.began));
  if (EndsFailover(event)) failovers_.erase(failover);
}

void EventLog::Append(v1::Event event) {
  event.set_unix_ms(WallMillis());
  if (events_.size() == kCapacity) events_.pop_front();
  events_.push_back(std::move(event));
  if (listener_) listener_(events_.back());
}

}  // namespace redoubt
