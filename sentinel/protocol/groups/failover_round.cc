#include "sentinel/protocol/groups/failover_round.h"

#include "common/check.h"
#include "proto/model/safety_rules.h"

namespace redoubt::sentinel {
namespace {

constexpr Millis kFenceInterval{50};
// How long to wait for the other in-sync nodes after the first has answered.
constexpr Millis kGather{20};
// The same, for a live node that would be chosen over those that have answered.
constexpr Millis kGatherPreferred{100};

bool IsBehind(const v1::Position& a, const v1::Position& b) {
  if (a.replication_id() == b.replication_id()) return a.offset() < b.offset();
  return std::pair(a.data_epoch(), a.offset()) < std::pair(b.data_epoch(), b.offset());
}

// Whether `b` has all the data that `a` has, so that `a` could follow it by a partial resync.
bool IsPrefix(const v1::Position& a, const v1::Position& b) {
  return a.replication_id() == b.replication_id() && a.offset() <= b.offset();
}

}  // namespace

FailoverRound::FailoverRound(SentinelEndpoint& endpoint, const GroupMonitor& monitor)
    : endpoint_(endpoint),
      monitor_(monitor),
      group_(monitor.group()),
      epoch_(group_.epoch()),
      began_at_(endpoint.now()) {}

void FailoverRound::OnFenced(const v1::Envelope& envelope) {
  if (envelope.fenced().epoch() != epoch_ || !FindMember(group_, envelope.from_id())) return;
  answers_[envelope.from_id()] = {MakeProcess(envelope.from_id(), envelope.from_incarnation()),
                                  envelope.fenced(),
                                  endpoint_.now() + FromMillis(envelope.fenced().promise_ms())};
}

void FailoverRound::OnFarewell(const v1::Process& process) {
  if (!Contains(exited_, process.incarnation())) exited_.push_back(process.incarnation());
}

std::optional<v1::Group> FailoverRound::Step() {
  REDOUBT_CHECK(IsFailingOver(group_) && group_.epoch() == epoch_);
  // Drop the answers of nodes that have died or restarted since. If such a node won, the group
  // would only have to be failed over again.
  std::erase_if(answers_, [&](const auto& entry) {
    const NodeHealth* health = monitor_.Find(entry.first);
    return !monitor_.IsResponsive(entry.first) ||
           Contains(exited_, entry.second.process.incarnation()) ||
           FindStopped(group_, entry.second.process) != nullptr ||
           (monitor_.IsCurrent(*health) &&
            health->incarnation != entry.second.process.incarnation());
  });
  FenceAll();
  waiting_for_.clear();
  fencing_ = JudgeFencing(group_, answers_, monitor_.LastMasterHasEnded(), endpoint_.now());

  // No winner is chosen while the old master may still be serving, unless the operator accepts
  // that. Even then the nodes get some time to answer, so that the failover is clean if it can be.
  if (!fencing_.certain && !IsOverdue()) return std::nullopt;
  if (!fencing_.certain && !MayGuess()) return AwaitProof();
  std::optional<v1::Group> next = FindWinner();
  if (!next) return next;
  if (!fencing_.certain) next->mutable_failover()->set_unclean(true);
  if (next->failover().unclean() || (Holders().empty() && group_.failover().old_master() != 0)) {
    endpoint_.Log(log::Level::kWarning,
                  "No in-sync node of {} can take over; promoting {}, so writes may be lost",
                  group_.name(), FormatAddress(FindMember(group_, next->master().id())->address()));
  }
  return next;
}

std::optional<v1::Group> FailoverRound::AwaitProof() {
  const std::string missing = Missing(true);
  // If no node with the data has answered either, report that instead. It is the greater danger,
  // and starting the same nodes would end both waits.
  if (!missing.empty() && Holders().empty()) return WithoutInSyncNode();
  waiting_for_ = fmt::format(
      "proof that the old master at {} has stopped: it may be cut off, while a copy or a new node "
      "answers in its place. Start {}; or make sure that it is gone, and use `redoubtctl failover "
      "--force`",
      FormatAddress(group_.failover().old_address()),
      missing.empty() ? "it on its own directory" : "an in-sync node (" + missing + ")");
  return std::nullopt;
}

std::optional<v1::Group> FailoverRound::FindWinner() {
  const Answers holders = Holders();
  if (holders.empty()) return WithoutInSyncNode();
  if (!HasComparedRestarted(holders) || !HasGathered(holders)) return std::nullopt;
  std::optional<v1::Group> next = Choose(holders, Basis::kInSync);
  // With no winner and nothing in `waiting_for_`, a candidate is still catching up. Otherwise no
  // holder may be promoted, and only a forced failover turns to the other nodes.
  if (next || waiting_for_.empty() || !group_.failover().forced()) return next;
  return Choose(AllAnswers(), Basis::kGuess);
}

// Repeats the fence to the members that have not answered. After the first second it goes to all of
// them, since a node's priority, or whether it can be promoted, may have changed.
void FailoverRound::FenceAll() {
  const bool young = endpoint_.Since(began_at_) < Seconds(1);
  if (!endpoint_.Beat(fence_at_, young ? kFenceInterval : 4 * kFenceInterval)) return;
  for (const v1::Member& member : group_.members()) {
    if (!young || !answers_.contains(member.id())) SendFence(member);
  }
}

v1::Fence& FailoverRound::SendFence(const v1::Member& member) {
  v1::Fence& fence = *monitor_.ToMember(member).mutable_fence();
  *fence.mutable_group() = group_;
  *fence.mutable_supersedes() = endpoint_.state().committed().supersedes();
  return fence;
}

// The in-sync set names processes and not nodes, because a node that restarts may come back with
// less data than it acknowledged. A restarted node counts only if it says that its disk holds all
// that the process in the set had, which is what `heir_of` means.
bool FailoverRound::HasInSyncData(const Answer& answer) const {
  const v1::Process* entry = FindInSync(group_, answer.process.id());
  return entry != nullptr && (SameProcess(*entry, answer.process) ||
                              Contains(answer.fenced.heir_of(), entry->incarnation()) ||
                              !Enforced(SafetyRule::kIncarnationsCount));
}

bool FailoverRound::HasRestarted(const Answer& holder) const {
  return !SameProcess(*FindInSync(group_, holder.process.id()), holder.process) &&
         Enforced(SafetyRule::kRestartedMayBeStale);
}

// Returns the nodes that hold every acknowledged write. A restarted node makes that claim from what
// its disk says, but a disk that was restored from an earlier image says the same. So a restarted
// node is believed only while no other in-sync node has more data.
FailoverRound::Answers FailoverRound::Holders() const {
  Answers claimants = AllAnswers();
  std::erase_if(claimants, [&](const Answer* answer) { return !HasInSyncData(*answer); });
  Answers holders = claimants;
  std::erase_if(holders, [&](const Answer* answer) {
    return HasRestarted(*answer) && std::ranges::any_of(claimants, [&](const Answer* other) {
             return IsBehind(answer->fenced.position(), other->fenced.position());
           });
  });
  return holders;
}

// Returns false while only restarted nodes have answered and another in-sync node is up. Their
// disks may be old images, which only a comparison with that node can reveal. Choosing without it
// could promote stale data, and overwrite the one good copy.
bool FailoverRound::HasComparedRestarted(const Answers& holders) {
  const auto restarted = [&](const Answer* holder) { return HasRestarted(*holder); };
  if (!std::ranges::all_of(holders, restarted) || group_.failover().forced()) return true;
  for (const v1::Process& process : group_.in_sync()) {
    if (answers_.contains(process.id()) || !monitor_.IsUp(process.id())) continue;
    if (IsOverdue()) {
      // One that cannot save the epoch never answers, but its status says how much it has.
      const NodeHealth& health = *monitor_.Find(process.id());
      if (monitor_.IsCurrent(health) && !health.status.loading() && health.status.busy_ms() == 0 &&
          !IsBehind(holders[0]->fenced.position(), health.status.position())) {
        continue;
      }
      waiting_for_ = fmt::format(
          "{} to load its data and answer, since it may have more than the nodes that restarted; "
          "`redoubtctl failover --force` goes ahead without, and may lose data",
          FormatAddress(FindMember(group_, process.id())->address()));
    }
    return false;
  }
  return true;
}

// A master that has only just crashed may be back in a moment, with its data. So `unclean-failover`
// gives up on it only after `down-after`, however early the failover began.
bool FailoverRound::MayGuess() const {
  const uint64_t old_master = group_.failover().old_master();
  const bool just_crashed = monitor_.IsUp(old_master) && monitor_.SeemsGone(old_master);
  return group_.failover().forced() || (group_.settings().unclean_failover() && !just_crashed);
}

bool FailoverRound::IsOverdue() { return endpoint_.Due(began_at_ + CatchUpTimeout(group_)); }

// Returns whether the round has waited long enough for the other in-sync nodes that are up. One
// answer is enough for safety. But a node that has not answered is left out of the new in-sync set,
// and in `async` it may have writes that the others lack. The wait is longest for the target, and
// for the old master of a switchover, whose answer spares the winner the wait for its lease.
bool FailoverRound::HasGathered(const Answers& holders) {
  if (!first_holder_at_) first_holder_at_ = endpoint_.now();
  uint32_t best_priority = UINT32_MAX;
  for (const Answer* holder : holders) {
    const uint32_t priority = holder->fenced.priority();
    if (priority != 0) best_priority = std::min(best_priority, priority);
  }
  const v1::Failover& failover = group_.failover();
  Duration wait{};
  for (const v1::Process& process : group_.in_sync()) {
    const uint64_t id = process.id();
    if (answers_.contains(id) || !monitor_.IsResponsive(id)) continue;
    const uint32_t priority = FindMember(group_, id)->priority();
    const bool is_old_master = id == failover.old_master();
    const bool only_old_master =
        holders.size() == 1 && holders[0]->process.id() == failover.old_master();
    if (id == failover.target()) {
      wait = std::max(wait, CatchUpTimeout(group_));
    } else if (failover.planned() && is_old_master) {
      wait = std::max(wait, CatchUpTimeout(group_) / 2);
    } else if (only_old_master || (!is_old_master && priority != 0 && priority < best_priority)) {
      wait = std::max<Duration>(wait, kGatherPreferred);
    } else {
      wait = std::max<Duration>(wait, kGather);
    }
  }
  return endpoint_.Due(*first_holder_at_ + wait);
}

// No in-sync node with its data has answered. Any member may then have the latest copy, so the
// round waits for all of them: a node that is unreachable has not lost its data, and would be
// overwritten by an emptier winner. Only a forced or unclean failover, or one from a stock master,
// goes ahead with the nodes that are up.
std::optional<v1::Group> FailoverRound::WithoutInSyncNode() {
  const v1::Failover& failover = group_.failover();
  const bool from_stock = failover.old_master() == 0 && failover.has_old_address();
  const bool may_guess = MayGuess() || from_stock || !Enforced(SafetyRule::kUnreachableIsNotGone);
  const bool everyone = answers_.size() == static_cast<size_t>(group_.members_size());
  const bool everyone_alive =
      std::all_of(group_.members().begin(), group_.members().end(), [&](const v1::Member& member) {
        return answers_.contains(member.id()) || !monitor_.IsUp(member.id());
      });
  const bool overdue = IsOverdue();

  if (!answers_.empty() && (everyone || (may_guess && (everyone_alive || overdue)))) {
    const bool certain = everyone && !from_stock;
    std::optional<v1::Group> next =
        Choose(AllAnswers(), certain ? Basis::kEveryone : Basis::kGuess);
    if (next || !certain || waiting_for_.empty() || !may_guess) return next;
    return Choose(AllAnswers(), Basis::kGuess);
  }
  if (!overdue) return std::nullopt;
  const std::string in_sync = Missing(true);
  waiting_for_ = !in_sync.empty()
                     ? fmt::format("an in-sync node to come back ({})", in_sync)
                     : fmt::format(
                           "every member to come back, as no in-sync node kept its data "
                           "({} missing)",
                           Missing(false));
  waiting_for_ += "; `redoubtctl failover --force` goes ahead without, and may lose data";
  return std::nullopt;
}

// Picks the winner. Returns nothing while a candidate is catching up, or if no node may be
// promoted, in which case it sets `waiting_for_`.
std::optional<v1::Group> FailoverRound::Choose(const Answers& holders, Basis basis) {
  const auto position = [](const Answer* answer) -> const v1::Position& {
    return answer->fenced.position();
  };
  const auto behind = [&](const Answer* a, const Answer* b) {
    return IsBehind(position(a), position(b));
  };
  const Answer* best = *std::max_element(holders.begin(), holders.end(), behind);

  // Take the best-ranked candidate. If another holder has more data, the candidate copies that
  // first; one that fails to do so in time is passed over.
  const Answers preferred = Preferred(holders, basis);
  for (const Answer* candidate : preferred) {
    if (basis == Basis::kGuess || !behind(candidate, best))
      return GroupWithWinner(*candidate, holders, basis);
    if (CatchUp(*candidate, *best)) return std::nullopt;
  }
  // None could catch up. Every in-sync node has all the writes that `sync` has acknowledged, so
  // take the candidate with the most data.
  if (basis == Basis::kInSync && !preferred.empty()) {
    return GroupWithWinner(**std::max_element(preferred.begin(), preferred.end(), behind), holders,
                           basis);
  }

  // The data is only on nodes that may not be promoted. A node from outside the set can copy it
  // from one of them. It takes on that donor's promise too, so that it outwaits the same lease.
  for (const Answer* outsider : Preferred(AllAnswers(), basis)) {
    if (Contains(holders, outsider)) continue;
    if (outsider->fenced.donor() == best->process.id() &&
        IsPrefix(position(best), position(outsider))) {
      return GroupWithWinner(*outsider, holders, basis);
    }
    if (CatchUp(*outsider, *best)) return std::nullopt;
  }
  for (const Answer* holder : holders) {
    // As a last resort, take a holder that reports a fault, or let the old master carry on.
    const bool allowed =
        holder->fenced.priority() != 0 || holder->process.id() == group_.failover().old_master();
    if (allowed && !behind(holder, best)) return GroupWithWinner(*holder, holders, basis);
  }
  waiting_for_ = fmt::format(
      "a node that may be promoted: the latest data is on {}, whose replica-priority is 0",
      FormatAddress(FindMember(group_, best->process.id())->address()));
  return std::nullopt;
}

CandidateRank FailoverRound::RankOf(const Answer& answer, Basis basis) const {
  const v1::Failover& failover = group_.failover();
  const uint64_t id = answer.process.id();
  const v1::Position& position = answer.fenced.position();
  const DataAmount data{.epoch = position.data_epoch(), .offset = position.offset()};
  return {.is_overriding_target = id == failover.target() && basis != Basis::kEveryone,
          .decisive_data = basis == Basis::kInSync ? DataAmount{} : data,
          .is_target = id == failover.target(),
          .is_not_stepping_down = !failover.planned() || id != failover.old_master(),
          .negated_priority = -int64_t{answer.fenced.priority()},
          .data = data,
          .inverted_id = ~id};
}

// Returns those of `holders` that may be promoted, best first. An in-sync node that a quorum of the
// sentinels cannot reach is left out if there is any other, since it would be failed over again.
FailoverRound::Answers FailoverRound::Preferred(const Answers& holders, Basis basis) const {
  Answers preferred = holders;
  std::erase_if(preferred, [](const Answer* answer) {
    return answer->fenced.priority() == 0 || answer->fenced.unfit();
  });
  const auto unreachable = [&](const Answer* answer) {
    return monitor_.IsUnreachableByQuorum(answer->process.id());
  };
  if (basis == Basis::kInSync && !std::ranges::all_of(preferred, unreachable)) {
    std::erase_if(preferred, unreachable);
  }
  std::sort(preferred.begin(), preferred.end(), [&](const Answer* a, const Answer* b) {
    return RankOf(*a, basis) > RankOf(*b, basis);
  });
  return preferred;
}

bool FailoverRound::CatchUp(const Answer& candidate, const Answer& donor) {
  const uint64_t donor_id = donor.process.id();
  if (monitor_.Find(donor_id)->data_port_dead && monitor_.IsUnreachableByQuorum(donor_id))
    return false;
  const auto [entry, is_new] = catch_up_since_.try_emplace(candidate.process.id(), endpoint_.now());
  if (endpoint_.Due(entry->second + CatchUpTimeout(group_))) {
    // If nothing else works either, it gets another chance.
    if (endpoint_.Since(entry->second) > 10 * CatchUpTimeout(group_)) catch_up_since_.erase(entry);
    return false;
  }
  if (is_new) catch_up_at_ = kLongAgo;
  if (endpoint_.Beat(catch_up_at_, kFenceInterval)) {
    v1::Fence::CatchUp& order =
        *SendFence(*FindMember(group_, candidate.process.id())).mutable_catch_up();
    *order.mutable_donor() = donor.process;
    *order.mutable_address() = FindMember(group_, donor.process.id())->address();
    *order.mutable_position() = donor.fenced.position();
    order.set_promise_ms(donor.fenced.promise_ms());
  }
  return true;
}

// Returns the group with `winner` as its master. The new in-sync set is the winner and the holders
// whose data is a prefix of the winner's. A holder that is ahead has writes that it must discard,
// so it joins the set later like any other replica.
v1::Group FailoverRound::GroupWithWinner(const Answer& winner, const Answers& holders,
                                         Basis basis) const {
  // The old master is sure to stop, unless an operator or a setting has accepted that it may not.
  REDOUBT_CHECK(fencing_.certain || MayGuess() || !Enforced(SafetyRule::kUnreachableIsNotGone));
  // The winner is one of the nodes with the data, or has copied all the data of one.
  REDOUBT_CHECK(std::ranges::any_of(holders, [&](const Answer* holder) {
    return IsPrefix(holder->fenced.position(), winner.fenced.position());
  }));
  REDOUBT_CHECK(FindMember(group_, winner.process.id()) != nullptr);

  v1::Group next = group_;
  *next.mutable_master() = winner.process;
  next.clear_in_sync();
  *next.add_in_sync() = winner.process;
  for (const Answer* holder : holders) {
    if (basis == Basis::kInSync && holder != &winner && !holder->fenced.unfit() &&
        IsPrefix(holder->fenced.position(), winner.fenced.position())) {
      *next.add_in_sync() = holder->process;
    }
  }

  v1::Failover& failover = *next.mutable_failover();
  next.clear_stopped();
  failover.set_promises_void(fencing_.promises_void);
  failover.set_wait_ms(std::chrono::ceil<Millis>(fencing_.wait).count());
  // The mark makes the winner wait at least a whole lease (NodeRole::Learn). A stock master, for
  // which `old_master` is 0, holds no lease, so a failover from one is not marked.
  failover.set_unclean(basis == Basis::kGuess && failover.old_master() != 0);
  return next;
}

FailoverRound::Answers FailoverRound::AllAnswers() const {
  Answers all;
  for (const auto& [id, answer] : answers_) all.push_back(&answer);
  return all;
}

std::string FailoverRound::Missing(bool in_sync_only) const {
  std::string list;
  for (const v1::Member& member : group_.members()) {
    if (answers_.contains(member.id()) || (in_sync_only && !FindInSync(group_, member.id()))) {
      continue;
    }
    list += (list.empty() ? "" : ", ") + FormatAddress(member.address());
  }
  return list;
}

}  // namespace redoubt::sentinel
