#include "sentinel/protocol/groups/failover_round.h"

#include <tuple>

#include "proto/model/safety_rules.h"

namespace redoubt::sentinel {
namespace {

constexpr Millis kFenceInterval{50};
constexpr Millis kGather{20};
// For a live node that would be chosen over those that have answered.
constexpr Millis kGatherPreferred{100};

bool IsBehind(const v1::Position& a, const v1::Position& b) {
  if (a.replication_id() == b.replication_id()) return a.offset() < b.offset();
  return std::pair(a.data_epoch(), a.offset()) < std::pair(b.data_epoch(), b.offset());
}

bool IsPrefix(const v1::Position& a, const v1::Position& b) {
  return a.replication_id() == b.replication_id() && a.offset() <= b.offset();
}

}  // namespace

FailoverRound::FailoverRound(SentinelEndpoint& endpoint, const GroupMonitor& watch)
    : endpoint_(endpoint),
      watch_(watch),
      group_(watch.group()),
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
  // One that has died or restarted since it answered would only have to be failed over again.
  std::erase_if(answers_, [&](const auto& entry) {
    const NodeHealth* contact = watch_.Find(entry.first);
    return !watch_.IsUp(entry.first) || Contains(exited_, entry.second.process.incarnation()) ||
           FindStopped(group_, entry.second.process) != nullptr ||
           (watch_.IsCurrent(*contact) &&
            contact->incarnation != entry.second.process.incarnation());
  });
  FenceAll();
  waiting_for_.clear();
  fencing_ = JudgeFencing(group_, answers_, endpoint_.now());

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
  // That nobody has the data is the greater worry, and the same nodes would put an end to both.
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
  if (next || waiting_for_.empty() || !group_.failover().forced()) return next;
  return Choose(AllAnswers(), Basis::kGuess);
}

// Those that have answered are asked again too, since their priority or fitness may change.
void FailoverRound::FenceAll() {
  const bool young = endpoint_.Since(began_at_) < Seconds(1);
  if (!endpoint_.Beat(fence_at_, young ? kFenceInterval : 4 * kFenceInterval)) return;
  for (const v1::Member& member : group_.members()) {
    if (!young || !answers_.contains(member.id())) SendFence(member);
  }
}

v1::Fence& FailoverRound::SendFence(const v1::Member& member) {
  v1::Fence& fence = *watch_.ToMember(member).mutable_fence();
  *fence.mutable_group() = group_;
  *fence.mutable_supersedes() = endpoint_.state().committed().supersedes();
  return fence;
}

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

// Those that hold every acknowledged write. A restarted node says so on the word of its disk, but
// an earlier image of that disk says the same. So it is believed only while nobody has more.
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

// For the same reason, restarted nodes alone do not decide while another of the set is up.
bool FailoverRound::HasComparedRestarted(const Answers& holders) {
  const auto restarted = [&](const Answer* holder) { return HasRestarted(*holder); };
  if (!std::ranges::all_of(holders, restarted) || group_.failover().forced()) return true;
  for (const v1::Process& process : group_.in_sync()) {
    if (answers_.contains(process.id()) || !watch_.IsUp(process.id())) continue;
    if (IsOverdue()) {
      // One that cannot save the epoch never answers, but its status says how much it has.
      const NodeHealth& contact = *watch_.Find(process.id());
      if (watch_.IsCurrent(contact) && !contact.status.loading() && contact.status.busy_ms() == 0 &&
          !IsBehind(holders[0]->fenced.position(), contact.status.position())) {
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

bool FailoverRound::MayGuess() const {
  return group_.failover().forced() || group_.settings().unclean_failover();
}

bool FailoverRound::IsOverdue() { return endpoint_.Due(began_at_ + CatchUpTimeout(group_)); }

// One answer is enough for safety. More keep more nodes in the set, and lose less in `async`.
bool FailoverRound::HasGathered(const Answers& holders) {
  if (!first_holder_at_) first_holder_at_ = endpoint_.now();
  uint32_t best_priority = UINT32_MAX;
  for (const Answer* holder : holders) {
    const uint32_t priority = holder->fenced.priority();
    if (priority != 0) best_priority = std::min(best_priority, priority);
  }
  const v1::Failover& failover = group_.failover();
  Duration patience{};
  for (const v1::Process& process : group_.in_sync()) {
    const uint64_t id = process.id();
    if (answers_.contains(id) || !watch_.IsUp(id)) continue;
    const uint32_t priority = FindMember(group_, id)->priority();
    const bool is_old_master = id == failover.old_master();
    const bool only_old_master =
        holders.size() == 1 && holders[0]->process.id() == failover.old_master();
    if (id == failover.target()) {
      patience = std::max(patience, CatchUpTimeout(group_));
    } else if (failover.planned() && is_old_master) {
      patience = std::max(patience, CatchUpTimeout(group_) / 2);
    } else if (only_old_master || (!is_old_master && priority != 0 && priority < best_priority)) {
      patience = std::max<Duration>(patience, kGatherPreferred);
    } else {
      patience = std::max<Duration>(patience, kGather);
    }
  }
  return endpoint_.Due(*first_holder_at_ + patience);
}

std::optional<v1::Group> FailoverRound::WithoutInSyncNode() {
  const v1::Failover& failover = group_.failover();
  const bool from_stock = failover.old_master() == 0 && failover.has_old_address();
  const bool may_guess = MayGuess() || from_stock || !Enforced(SafetyRule::kUnreachableIsNotGone);
  const bool everyone = answers_.size() == static_cast<size_t>(group_.members_size());
  const bool everyone_alive =
      std::all_of(group_.members().begin(), group_.members().end(), [&](const v1::Member& member) {
        return answers_.contains(member.id()) || !watch_.IsUp(member.id());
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

std::optional<v1::Group> FailoverRound::Choose(const Answers& holders, Basis basis) {
  const auto position = [](const Answer* answer) -> const v1::Position& {
    return answer->fenced.position();
  };
  const auto behind = [&](const Answer* a, const Answer* b) {
    return IsBehind(position(a), position(b));
  };
  const Answer* best = *std::max_element(holders.begin(), holders.end(), behind);

  const Answers preferred = Preferred(holders, basis);
  for (const Answer* candidate : preferred) {
    if (basis == Basis::kGuess || !behind(candidate, best))
      return CommitWinner(*candidate, holders, basis);
    if (CatchUp(*candidate, *best)) return std::nullopt;
  }
  // Any in-sync node has all that was acknowledged.
  if (basis == Basis::kInSync && !preferred.empty()) {
    return CommitWinner(**std::max_element(preferred.begin(), preferred.end(), behind), holders,
                        basis);
  }

  // The data is only on nodes that may not lead. One from outside the set can take it from them,
  // and their promises with it.
  for (const Answer* outsider : Preferred(AllAnswers(), basis)) {
    if (Contains(holders, outsider)) continue;
    if (outsider->fenced.donor() == best->process.id() &&
        IsPrefix(position(best), position(outsider))) {
      return CommitWinner(*outsider, holders, basis);
    }
    if (CatchUp(*outsider, *best)) return std::nullopt;
  }
  for (const Answer* holder : holders) {
    const bool allowed =
        holder->fenced.priority() != 0 || holder->process.id() == group_.failover().old_master();
    if (allowed && !behind(holder, best)) return CommitWinner(*holder, holders, basis);
  }
  waiting_for_ = fmt::format(
      "a node that may be promoted: the latest data is on {}, whose replica-priority is 0",
      FormatAddress(FindMember(group_, best->process.id())->address()));
  return std::nullopt;
}

// Those of `holders` that may lead, best first.
FailoverRound::Answers FailoverRound::Preferred(const Answers& holders, Basis basis) const {
  const v1::Failover& failover = group_.failover();
  // The lowest rank wins. The keys, in the order in which they decide:
  //   1. the operator's target, unless the choice must go by data;
  //   2. where no in-sync node vouches for the data, the most data: by epoch, then by offset;
  //   3. the target, among those with the same data;
  //   4. anybody but the master that asked to be replaced;
  //   5. the lowest `replica-priority`;
  //   6. the most data, which saves catching up; and at last the id, to break ties.
  const auto rank = [&](const Answer* answer) {
    const v1::Position& at = answer->fenced.position();
    const uint64_t id = answer->process.id();
    const bool by_data = basis != Basis::kInSync;
    const bool named = id == failover.target() && basis != Basis::kEveryone;
    return std::tuple(!named, by_data ? ~at.data_epoch() : 0, by_data ? ~at.offset() : 0,
                      id != failover.target(), failover.planned() && id == failover.old_master(),
                      answer->fenced.priority(), ~at.data_epoch(), ~at.offset(), id);
  };
  Answers preferred = holders;
  std::erase_if(preferred, [](const Answer* answer) {
    return answer->fenced.priority() == 0 || answer->fenced.unfit();
  });
  const auto shunned = [&](const Answer* answer) { return watch_.IsShunned(answer->process.id()); };
  if (basis == Basis::kInSync && !std::ranges::all_of(preferred, shunned)) {
    std::erase_if(preferred, shunned);
  }
  std::sort(preferred.begin(), preferred.end(),
            [&](const Answer* a, const Answer* b) { return rank(a) < rank(b); });
  return preferred;
}

bool FailoverRound::CatchUp(const Answer& candidate, const Answer& donor) {
  const uint64_t donor_id = donor.process.id();
  if (watch_.Find(donor_id)->unusable && watch_.IsShunned(donor_id)) return false;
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

v1::Group FailoverRound::CommitWinner(const Answer& winner, const Answers& holders,
                                      Basis basis) const {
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
  // A stock master holds no lease, so there is nothing to outwait.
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
