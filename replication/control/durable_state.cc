#include "replication/control/durable_state.h"

namespace redoubt::agent {
namespace {

constexpr size_t kMaxAncestors = 16;
constexpr int kMaxSentinels = 16;

bool SameMembers(const v1::Group& a, const v1::Group& b) {
  return std::equal(a.members().begin(), a.members().end(), b.members().begin(), b.members().end(),
                    [](const v1::Member& x, const v1::Member& y) {
                      return x.id() == y.id() && SameAddress(x.address(), y.address());
                    });
}

}  // namespace

DurableState::DurableState(AgentEndpoint& endpoint, const v1::NodeState& stored)
    : endpoint_(endpoint),
      state_(stored),
      promised_until_(endpoint.now() + FromMillis(stored.longest_lease_ms())) {
  if (stored.incarnation() != 0) ancestors_.push_back(stored.incarnation());
  ancestors_.insert(ancestors_.end(), stored.heir_of().begin(), stored.heir_of().end());
  ancestors_.resize(std::min(ancestors_.size(), kMaxAncestors));

  state_.set_format(kProtocolFormat);
  if (state_.id() == 0) state_.set_id(endpoint.NewId());
  state_.set_incarnation(endpoint.incarnation());
  state_.clear_heir_of();
  endpoint.set_id(state_.id());
  endpoint.set_ensemble(state_.ensemble());
}

void DurableState::Inherit() {
  state_.mutable_heir_of()->Assign(ancestors_.begin(), ancestors_.end());
  Change(false);
}

void DurableState::Bind(uint64_t ensemble, const v1::Group& group) {
  const bool fences = ensemble != state_.ensemble() || group.epoch() != state_.group().epoch();
  if (!fences && SameMembers(group, state_.group())) return;
  if (ensemble != state_.ensemble()) state_.clear_sentinels();
  state_.set_ensemble(ensemble);
  endpoint_.set_ensemble(ensemble);
  *state_.mutable_group() = group;
  Change(fences);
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
  // It is lowered in one step, once the longer promises have run out.
  if (needed > stored || (needed < stored && needed == wanted)) {
    state_.set_longest_lease_ms(needed);
    Change(needed > stored);
  }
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

void DurableState::Change(bool must_be_durable) {
  dirty_ = true;
  if (must_be_durable) needed_ = emitted_ + 1;
}

}  // namespace redoubt::agent
