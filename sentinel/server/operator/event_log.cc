#include "sentinel/server/operator/event_log.h"

#include <sstream>

namespace redoubt {
namespace {

struct Meaning {
  std::string_view channel;
  std::string_view subject;  // How the message begins.
  std::string_view text;     // {0} is the address of that subject.
};

constexpr Meaning kMeanings[] = {
    {"+sdown", "master ", "the master {0} is down"},
    {"+sdown", "slave ", "the replica {0} is down"},
    {"+sdown", "sentinel ", "the sentinel {0} is down"},
    {"-sdown", "", "{0} answers again"},
    {"+odown", "", "a quorum of sentinels agrees that {0} is down"},
    {"-odown", "", "no quorum finds {0} down any more"},
    {"+new-epoch", "", "a new epoch begins"},
    {"+try-failover", "", "the nodes are being fenced"},
    {"+elected-leader", "", "this sentinel leads the failover"},
    {"+selected-slave", "", "{0} is chosen"},
    {"+promoted-slave", "", "{0} serves as master"},
    {"+failover-end", "", "the failover is done"},
    {"+switch-master", "", "clients are sent to {0}"},
    {"-failover-abort-no-good-slave", "", "no node can take over from {0} yet"},
    {"-failover-abort-slave-timeout", "", "no replica caught up in time, so {0} stays master"},
    {"+unclean-failover", "", "the new master may lack acknowledged writes"},
    {"+in-sync", "", "{0} is in sync"},
    {"-in-sync", "", "{0} is in sync no more"},
    {"+slave", "", "{0} is a replica"},
    {"+sentinel", "", "the sentinel {0} has a vote"},
    {"+slave-reconf-sent", "", "the stock replica {0} is told to follow the master"},
    {"+convert-to-slave", "", "the stock master {0} is told to become a replica"},
    {"+monitor", "", "watched from now on, starting at {0}"},
    {"-monitor", "", "watched no more"},
    {"+reset-master", "", "what is down is forgotten"},
};

// The host and port are the third and fourth words, or the last two of +switch-master.
std::string SubjectAddress(const v1::Event& event) {
  std::istringstream words(event.message());
  std::string host;
  uint32_t port = 0;
  for (int i = event.channel() == "+switch-master" ? 4 : 3; i > 0; --i) words >> host;
  words >> port;
  return FormatAddress(MakeAddress(host, port));
}

std::string MeaningOf(const v1::Event& event) {
  for (const Meaning& meaning : kMeanings) {
    if (meaning.channel == event.channel() && event.message().starts_with(meaning.subject)) {
      return fmt::format(fmt::runtime(meaning.text), SubjectAddress(event));
    }
  }
  return {};
}

double InMillis(Duration duration) { return static_cast<double>(ToMicros(duration)) / 1000; }

}  // namespace

void EventLog::OnPublish(const sentinel::Publish& published) {
  v1::Event event;
  event.set_channel(published.channel);
  event.set_message(published.message);
  event.set_group(published.group);
  event.set_warning(published.warning);
  event.set_meaning(MeaningOf(event));
  NoteBeginning(event);
  NoteStep(event);
  if (event.channel() == "+unclean-failover") ++tallies_[event.group()].unclean_failovers;
  if (event.channel() == "-monitor") tallies_.erase(event.group());
  Append(std::move(event));
}

void EventLog::OnLogLine(const LogLine& line) {
  if (line.level < log::Level::kNotice) return;
  v1::Event event;
  event.set_message(line.text);
  event.set_warning(line.level == log::Level::kWarning);
  Append(std::move(event));
}

// Not every failover ends in +switch-master: the master may come back, or win itself.
void EventLog::OnChanged() {
  std::erase_if(failovers_, [this](const auto& entry) {
    const std::optional<GroupView> group = machine_.group(entry.first);
    return !group || (!group->failing_over && !group->master.down);
  });
}

void EventLog::NoteBeginning(const v1::Event& event) {
  const bool lost = event.channel() == "+sdown" && event.message().starts_with("master ");
  if (!lost && event.channel() != "+new-epoch") return;
  const std::optional<GroupView> group = machine_.group(event.group());
  if (!group || group->epoch == 0) return;
  // The wait for the master's answer is most of the outage that clients see.
  const MonoTime began = MonoClock::now() - (lost ? group->master.since_reply : Duration{});
  if (lost || group->failing_over || group->epoch > 1) {
    failovers_.try_emplace(event.group(), Failover{began, began, /*planned=*/!lost});
  }
}

void EventLog::NoteStep(v1::Event& event) {
  const auto found = failovers_.find(event.group());
  if (found == failovers_.end()) return;
  Failover& failover = found->second;
  const MonoTime now = MonoClock::now();
  event.set_step_ms(InMillis(now - std::exchange(failover.last_step, now)));
  event.set_elapsed_ms(InMillis(now - failover.began));
  if (event.channel() == "+new-epoch") {
    event.set_meaning(
        fmt::format("{}, in epoch {}",
                    failover.planned ? "the master hands its role over" : "the master is deposed",
                    event.message()));
  }
  if (event.channel() != "+switch-master") return;
  Tally& tally = tallies_[event.group()];
  ++tally.failovers;
  tally.last_failover = now - failover.began;
  failovers_.erase(found);
}

void EventLog::Append(v1::Event event) {
  event.set_unix_ms(WallMillis());
  if (events_.size() == kCapacity) events_.pop_front();
  events_.push_back(std::move(event));
  if (listener_) listener_(events_.back());
}

}  // namespace redoubt
