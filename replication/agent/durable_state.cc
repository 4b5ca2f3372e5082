#include "replication/agent/durable_state.h"

#include "common/check.h"

namespace redoubt::agent {
namespace {

constexpr int kMaxAncestors = 64;
constexpr int kMaxSentinels = 16;

bool SameMembers(const v1::Group& a, const v1::Group& b) {
  return std::equal(a.members().begin(), a.members().end(), b.members().begin(), b.members().end(),
                    [](const v1::Member& x, const v1::Member& y) {
                      return x.id() == y.id() && SameAddress(x.address(), y.address());
                    });
}

using Incarnations = google::protobuf::RepeatedField<uint64_t>;

void Prepend(uint64_t incarnation, Incarnations& list) {
  list.Add(incarnation);
  std::rotate(list.begin(), list.end() - 1, list.end());
  list.Truncate(std::min(list.size(), kMaxAncestors));
}

// Records what is known about the incarnation that last wrote the file.
//
// A process that is known to be dead stays dead wherever the file is copied to. But one was only
// presumed dead because this was the very file that it wrote, and a copy cannot claim that.
void NotePredecessor(v1::NodeState& state, StateOrigin origin) {
  v1::Predecessors& known = *state.mutable_predecessors();
  if (origin == StateOrigin::kCopy) known.clear_presumed_dead();
  // A node that keeps crashing as it loads must not push out the incarnation that is in the set.
  const bool full = std::max(known.dead_size(), known.presumed_dead_size()) >= kMaxAncestors / 2;
  if (full && !state.may_be_heir_of().empty()) return;
  if (state.exited() == state.incarnation() || origin == StateOrigin::kSameBoot) {
    Prepend(state.incarnation(), *known.mutable_dead());
  } else if (origin == StateOrigin::kSameFile) {
    Prepend(state.incarnation(), *known.mutable_presumed_dead());
  }
}

}  // namespace

DurableState::DurableState(AgentEndpoint& endpoint, const v1::NodeState& stored, StateOrigin origin)
    : endpoint_(endpoint),
      state_(stored),
      promised_until_(endpoint.now() + FromMillis(stored.longest_lease_ms())) {
  if (stored.incarnation() != 0) {
    NotePredecessor(state_, origin);
    // If the last incarnation ended before it had loaded its data, it acknowledged nothing. This
    // one may then be the heir of the same incarnations as that one, so the list stays as it is.
    if (stored.may_be_heir_of().empty()) {
      *state_.mutable_may_be_heir_of() = stored.heir_of();
      Prepend(stored.incarnation(), *state_.mutable_may_be_heir_of());
    }
  }

  state_.set_format(kProtocolFormat);
  if (state_.id() == 0) state_.set_id(endpoint.NewId());
  state_.set_incarnation(endpoint.incarnation());
  state_.clear_heir_of();
  state_.clear_exited();
  endpoint.set_id(state_.id());
  endpoint.set_ensemble(state_.ensemble());
}

void DurableState::OnLoaded(const DataReport& report) {
  const Incarnations& claim = state_.may_be_heir_of();
  if (claim.empty()) return;
  if (report.intact) {
    // The list has the newest first. The data files hold nothing of runs after their writer.
    const Incarnation writer = report.intact_incarnation;
    const auto first =
        writer ? std::find(claim.begin(), claim.end(), writer.value()) : claim.begin();
    state_.mutable_heir_of()->Assign(first, claim.end());
  }
  state_.clear_may_be_heir_of();
  // The node takes no role before this is on disk. So a file that still has `may_be_heir_of` was
  // written by an incarnation that acknowledged nothing, which the constructor relies on.
  Change(true);
}

void DurableState::MarkServed(Epoch epoch) {
  v1::Stopped& master = *state_.mutable_last_master();
  *master.mutable_process() = MakeProcess(state_.id(), state_.incarnation());
  master.set_served_epoch(epoch.value());
  Change(false);
}

const v1::Stopped* DurableState::dead_master() const {
  const v1::Stopped& master = state_.last_master();
  return Contains(state_.predecessors().dead(), master.process().incarnation()) ? &master : nullptr;
}

void DurableState::MarkExited() {
  state_.set_exited(state_.incarnation());
  Change(true);
}

void DurableState::Bind(uint64_t ensemble, const v1::Group& group) {
  const bool rebinds = ensemble != state_.ensemble();
  REDOUBT_CHECK(rebinds || EpochOf(group) >= EpochOf(state_.group()));
  const bool new_epoch = rebinds || EpochOf(group) != EpochOf(state_.group());
  if (!new_epoch && SameMembers(group, state_.group())) return;
  if (rebinds) {
    state_.clear_sentinels();
    state_.clear_last_master();
  }
  state_.set_ensemble(ensemble);
  endpoint_.set_ensemble(ensemble);
  *state_.mutable_group() = group;
  Change(new_epoch);
}

void DurableState::RememberSentinel(const v1::Address& address) {
  if (ContainsAddress(state_.sentinels(), address)) return;
  if (state_.sentinels_size() >= kMaxSentinels) state_.mutable_sentinels()->DeleteSubrange(0, 1);
  *state_.add_sentinels() = address;
  Change(false);
}

uint64_t DurableState::StoreMap(const v1::ShardMap& map) {
  *state_.mutable_map() = map;
  Change(false);
  return emitted_ + 1;
}

void DurableState::AllowPromises(Duration duration) {
  const uint64_t wanted = ToMillis(duration);
  const uint64_t needed = std::max(wanted, PromisedMillis());
  const uint64_t stored = state_.longest_lease_ms();
  // A shorter length is stored only once the longer promises have run out, which takes one save.
  if (needed > stored || (needed < stored && needed == wanted)) {
    state_.set_longest_lease_ms(needed);
    Change(needed > stored);
  }
  REDOUBT_CHECK(state_.longest_lease_ms() >= PromisedMillis());
}

void DurableState::Promise(Duration duration) {
  promised_until_ = std::max(promised_until_, endpoint_.now() + duration);
}

uint64_t DurableState::PromisedMillis() const {
  const Duration left = std::max(promised_until_ - endpoint_.now(), Duration::zero());
  return std::chrono::ceil<Millis>(left).count();
}

void DurableState::Flush() {
  if (std::exchange(dirty_, false)) endpoint_.Emit(Save{state_, ++emitted_});
}

void DurableState::OnSaved(uint64_t serial) {
  REDOUBT_CHECK(serial <= emitted_);
  saved_ = std::max(saved_, serial);
}

void DurableState::Change(bool must_be_durable) {
  dirty_ = true;
  if (must_be_durable) needed_ = emitted_ + 1;
}

}  // namespace redoubt::agent
