#include "sentinel/protocol/command_forwarder.h"

#include "common/check.h"
#include "proto/model/safety_rules.h"
#include "sentinel/protocol/groups/edits.h"
#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

constexpr Millis kTimeout{2500};
constexpr Millis kResendInterval{100};
constexpr Millis kMasterConfirmsWithin{1500};
constexpr size_t kMaxJobs = 1024;

}  // namespace

void CommandForwarder::Submit(v1::Command command, Done done) {
  const Duration timeout = submitted_.size() < kMaxJobs ? kTimeout : Millis(0);
  submitted_[++last_serial_] = {std::move(command), std::move(done), endpoint_.now() + timeout};
}

void CommandForwarder::OnEnvelope(const v1::Envelope& envelope) {
  if (envelope.has_forward()) {
    Enqueue(envelope.from_incarnation(), envelope.forward().serial(), envelope.from(),
            envelope.forward().command());
  } else if (envelope.outcome().incarnation() == endpoint_.incarnation()) {
    Finish(envelope.outcome().serial(), envelope.outcome().error());
  }
}

void CommandForwarder::Step() {
  ConfirmSync();
  std::vector<uint64_t> late;
  std::vector<uint64_t> done;
  for (auto& [serial, each] : submitted_) {
    if (endpoint_.Due(each.deadline)) {
      late.push_back(serial);
      continue;
    }
    if (consensus_.leader() == 0) continue;
    if (!Address(each)) {
      done.push_back(serial);
      continue;
    }
    if (each.term != endpoint_.state().term() || !endpoint_.Beat(each.send_at, kResendInterval)) {
      continue;
    }
    if (const v1::Address* leader = consensus_.LeaderAddress()) {
      v1::Forward& forward = *endpoint_.ToSentinel(*leader).mutable_forward();
      forward.set_serial(serial);
      *forward.mutable_command() = each.command;
    } else {
      Enqueue(endpoint_.incarnation(), serial, {}, each.command);
    }
  }
  for (const uint64_t serial : done) Finish(serial, "");
  for (const uint64_t serial : late) {
    Finish(serial, submitted_[serial].term == 0
                       ? "NOQUORUM The sentinels have no leader; a majority must be running"
                       : "NOQUORUM The sentinels' leader did not confirm; it may yet take effect");
  }
}

bool CommandForwarder::Address(Submitted& submitted) {
  const uint64_t term = endpoint_.state().term();
  if (submitted.term == 0) {
    submitted.term = term;
    const MonitoredGroup* group = groups_.Find(submitted.command.group());
    if (group != nullptr) submitted.before = group->monitor.group();
  }
  // Once the new leader has committed, the record shows all that the old one will ever have done.
  if (submitted.term == term || submitted.repeated || consensus_.committed().term() != term) {
    return true;
  }
  submitted.term = term;
  submitted.repeated = true;
  submitted.send_at = kLongAgo;
  return !TookEffect(submitted);
}

// Only REMOVE and FAILOVER need this test. Any other command either changes nothing when it is
// repeated, or is then refused.
bool CommandForwarder::TookEffect(const Submitted& submitted) const {
  const v1::Command& command = submitted.command;
  const v1::Monitor* now = FindMonitor(consensus_.committed().monitors(), command.group());
  if (submitted.before.name().empty()) return false;
  if (command.has_remove()) return now == nullptr || now->group().removed();
  return command.has_failover() && now != nullptr &&
         now->group().epoch() != submitted.before.epoch() &&
         (command.failover().force() ? now->group().failover().forced()
                                     : now->group().failover().planned());
}

// Holds back the OK for `durability sync` until the master works in that mode. Until the master
// learns of the setting, it acknowledges writes without waiting for its replicas, and one that is
// cut off does so for as long as its lease lasts. An earlier OK would promise that those writes are
// safe.
void CommandForwarder::ConfirmSync() {
  if (!std::exchange(awaits_master_, false)) return;
  for (Job& job : jobs_) {
    if (!job.confirm_by) continue;
    const MonitoredGroup* group = groups_.Find(job.command.group());
    if (group == nullptr || !group->monitor.MasterLagsSync()) {
      job.outcome = "";
    } else if (endpoint_.Due(*job.confirm_by)) {
      job.outcome =
          "TRYAGAIN The setting is stored, but no master has confirmed it, so writes may still be "
          "lost; repeat the command to be sure";
    } else {
      awaits_master_ = true;
      continue;
    }
    job.confirm_by.reset();
    job.command.Clear();
    Answer(job);
  }
}

void CommandForwarder::Enqueue(uint64_t incarnation, uint64_t serial, const v1::Address& origin,
                               const v1::Command& command) {
  const uint64_t term = endpoint_.state().term();
  for (const Job& job : jobs_) {
    if (job.incarnation != incarnation || job.serial != serial) continue;
    if (!job.applied() && job.term != term) continue;
    if (job.outcome && incarnation != endpoint_.incarnation()) Answer(job);
    return;
  }
  if (jobs_.size() >= kMaxJobs && (jobs_.front().outcome || jobs_.front().term != term)) {
    jobs_.pop_front();
  }
  if (consensus_.leading() && jobs_.size() < kMaxJobs) {
    jobs_.push_back({incarnation, serial, origin, command, term});
  }
}

std::optional<v1::Record> CommandForwarder::NextRecord() {
  REDOUBT_CHECK(consensus_.CanPropose());
  // Unfinished jobs are at the back, and one from an earlier term will never be finished.
  auto job = jobs_.end();
  while (job != jobs_.begin() && !std::prev(job)->applied() &&
         std::prev(job)->term == endpoint_.state().term()) {
    --job;
  }
  for (; job != jobs_.end(); ++job) {
    std::optional<v1::Record> next;
    const Status status = job->proposed ? Ok() : Apply(job->command, next);
    if (status.ok() && next) {
      job->proposed = true;
      return next;
    }
    if (status.ok() && job->command.set().settings().sync() &&
        Enforced(SafetyRule::kSyncAwaitsMaster)) {
      job->confirm_by = endpoint_.now() + kMasterConfirmsWithin;
      awaits_master_ = true;
      endpoint_.Due(endpoint_.now() + Millis(1));
      continue;
    }
    job->outcome = status.message();
    job->command.Clear();
    Answer(*job);
  }
  return std::nullopt;
}

Status CommandForwarder::Apply(const v1::Command& command, std::optional<v1::Record>& next) {
  MonitoredGroup* group = groups_.Find(command.group());
  switch (command.action_case()) {
    case v1::Command::kMonitor:
    case v1::Command::kRemove:
    case v1::Command::kSet:
      next = consensus_.committed();
      return EditMonitors(command, *next->mutable_monitors());
    case v1::Command::kReset:
    case v1::Command::kForget:
      next = consensus_.committed();
      if (group != nullptr && command.has_reset()) group->events.Announce("+reset-master");
      return Prune(command, endpoint_, peers_, group != nullptr ? &group->monitor : nullptr, *next);
    case v1::Command::kFailover:
      if (group == nullptr || !group->controller) return kNoSuchMaster;
      group->controller_stepped = false;
      return group->controller->FailOver(command.failover());
    case v1::Command::kCreateCluster:
    case v1::Command::kReshard:
    case v1::Command::kCancelReshard:
      next = consensus_.committed();
      return sharding_.Apply(command, *next);
    default:
      return Error("ERR The sentinels' leader does not know that command");
  }
}

void CommandForwarder::Answer(const Job& job) {
  REDOUBT_CHECK(job.outcome.has_value());
  if (job.incarnation == endpoint_.incarnation()) return Finish(job.serial, *job.outcome);
  v1::Outcome& outcome = *endpoint_.ToSentinel(job.origin).mutable_outcome();
  outcome.set_serial(job.serial);
  outcome.set_incarnation(job.incarnation);
  outcome.set_error(*job.outcome);
}

void CommandForwarder::Finish(uint64_t serial, std::string error) {
  auto entry = submitted_.extract(serial);
  if (!entry) return;
  if (entry.mapped().repeated && error.starts_with("ERR") &&
      !entry.mapped().command.has_monitor()) {
    error += " (the sentinels' leader changed meanwhile, and the old one may have carried it out)";
  }
  entry.mapped().done(std::move(error));
}

}  // namespace redoubt::sentinel
