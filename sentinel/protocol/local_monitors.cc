#include "sentinel/protocol/local_monitors.h"

#include <set>

#include "sentinel/protocol/groups/edits.h"
#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

// The fields of `to` that differ from `from`.
v1::Settings Difference(const v1::Settings& from, const v1::Settings& to) {
  v1::Settings changed = to;
  if (from.quorum() == to.quorum()) changed.clear_quorum();
  if (from.down_after_ms() == to.down_after_ms()) changed.clear_down_after_ms();
  if (from.busy_timeout_ms() == to.busy_timeout_ms()) changed.clear_busy_timeout_ms();
  if (from.lease_ms() == to.lease_ms()) changed.clear_lease_ms();
  if (from.sync() == to.sync()) changed.clear_sync();
  if (from.unclean_failover() == to.unclean_failover()) changed.clear_unclean_failover();
  if (from.failover_timeout_ms() == to.failover_timeout_ms()) changed.clear_failover_timeout_ms();
  if (from.parallel_syncs() == to.parallel_syncs()) changed.clear_parallel_syncs();
  changed.set_expected_nodes(to.expected_nodes());  // A line that was taken out means 0.
  if (from.expected_nodes() == to.expected_nodes()) changed.clear_expected_nodes();
  return changed;
}

v1::Monitor ToMonitor(const MonitorConfig& config) {
  return NewMonitor(config.name, config.address, config.settings);
}

v1::Command AddCommand(const v1::Monitor& monitor) {
  v1::Command command;
  command.set_group(monitor.name());
  *command.mutable_monitor()->mutable_address() = monitor.address();
  *command.mutable_monitor()->mutable_settings() = monitor.group().settings();
  *command.mutable_monitor()->mutable_credentials() = monitor.credentials();
  return command;
}

}  // namespace

std::vector<v1::Monitor> LocalMonitors::Pending() const {
  std::vector<v1::Monitor> pending(state_.requested().begin(), state_.requested().end());
  if (settled_) return pending;
  std::set<std::string_view> known;
  for (const v1::Monitor& monitor : state_.requested()) known.insert(monitor.name());
  for (const v1::Monitor& monitor : state_.inherited()) {
    if (known.insert(monitor.name()).second) pending.push_back(monitor);
  }
  for (const v1::Monitor& monitor : state_.configured()) known.insert(monitor.name());
  for (const MonitorConfig& config : configured_) {
    if (!known.contains(config.name)) pending.push_back(ToMonitor(config));
  }
  return pending;
}

bool LocalMonitors::IsConfigured(std::string_view name) const {
  return std::any_of(configured_.begin(), configured_.end(),
                     [&](const MonitorConfig& config) { return config.name == name; });
}

Status LocalMonitors::Edit(const v1::Command& command) {
  const std::vector<v1::Monitor> pending = Pending();
  Monitors monitors(pending.begin(), pending.end());
  REDOUBT_TRY(EditMonitors(command, monitors));
  for (Monitors* list : {state_.mutable_requested(), state_.mutable_inherited()}) {
    EraseIf(list, [&](const v1::Monitor& each) { return each.name() == command.group(); });
  }
  if (const v1::Monitor* edited = FindMonitor(monitors, command.group())) {
    *state_.add_requested() = *edited;
  }
  for (const MonitorConfig& config : configured_) {
    if (config.name == command.group()) Note(config);
  }
  ++generation_;
  endpoint_.Persist();
  return Ok();
}

void LocalMonitors::TakeBack() {
  for (const v1::Monitor& monitor : consensus_.stored().monitors()) {
    if (monitor.group().removed() || FindMonitor(state_.requested(), monitor.name())) continue;
    *state_.add_requested() = Unadopted(monitor);
  }
  settled_ = false;
  ++generation_;
}

void LocalMonitors::Step() {
  if (busy_ || consensus_.leader() == 0 || consensus_.committed().version() == 0) return;
  if (!state_.inherited().empty()) {
    state_.clear_inherited();
    ++generation_;
    endpoint_.Persist();
  }
  if (!state_.requested().empty()) return TellOfRequested(state_.requested(0));
  if (settled_) return;
  const uint64_t before = generation_;
  settled_ = std::ranges::none_of(configured_, [&](const auto& config) { return TellOf(config); });
  // A group that was taken out of the file and is later put back counts as new.
  const bool erased = settled_ && EraseIf(state_.mutable_configured(), [&](const auto& each) {
                        return !IsConfigured(each.name());
                      });
  // Save once for all groups, as the state of a thousand is too big to write a thousand times.
  if (erased || generation_ != before) endpoint_.Persist();
}

// Reports a configured group, or the edits to it. Returns true if that took a command.
bool LocalMonitors::TellOf(const MonitorConfig& config) {
  const v1::Monitor wanted = ToMonitor(config);
  const v1::Monitor* noted = FindMonitor(state_.configured(), config.name);
  const v1::Monitor* recorded = FindMonitor(consensus_.committed().monitors(), config.name);
  if (noted == nullptr && recorded != nullptr && !recorded->group().removed()) {
    const v1::Settings ignored =
        Difference(recorded->group().settings(), wanted.group().settings());
    if (ignored.ByteSizeLong() != 0) {
      endpoint_.Log(log::Level::kWarning,
                    "The other sentinels have other settings for {}, which hold here too; "
                    "SENTINEL SET changes them",
                    config.name);
    }
    Note(config);
    return false;
  }
  v1::Command command = AddCommand(wanted);
  if (noted != nullptr) {
    v1::Command::Set& set = *command.mutable_set();
    *set.mutable_settings() = Difference(noted->group().settings(), wanted.group().settings());
    if (!SameAddress(noted->address(), config.address)) *set.mutable_address() = config.address;
    if (!set.has_address() && set.settings().ByteSizeLong() == 0) return false;
  }
  Submit(std::move(command), [this, &config] {
    Note(config);
    endpoint_.Persist();
  });
  return true;
}

void LocalMonitors::TellOfRequested(const v1::Monitor& monitor) {
  Submit(AddCommand(monitor), [this, name = monitor.name()] {
    EraseIf(state_.mutable_requested(),
            [&](const v1::Monitor& each) { return each.name() == name; });
    ++generation_;
    endpoint_.Persist();
  });
}

void LocalMonitors::Note(const MonitorConfig& config) {
  v1::Monitor* noted = FindMonitor(state_.mutable_configured(), config.name);
  *(noted != nullptr ? noted : state_.add_configured()) = ToMonitor(config);
  ++generation_;
}

// A command that the leader refuses is not sent again. Only one that found no leader is.
void LocalMonitors::Submit(v1::Command command, std::function<void()> on_settled) {
  busy_ = true;
  std::string name = command.group();
  forwarder_.Submit(std::move(command), [this, name, on_settled](const std::string& error) {
    busy_ = false;
    if (error.starts_with("NOQUORUM")) return;
    if (!error.empty() && error != kDuplicatedMaster.text) {
      endpoint_.Log(log::Level::kWarning, "The sentinels do not take up {}: {}", name, error);
    }
    on_settled();
  });
}

}  // namespace redoubt::sentinel
