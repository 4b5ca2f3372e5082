#include "replication/agent/sentinel_directory.h"

namespace redoubt::agent {
namespace {

// Sentinels ping at least four times a second.
constexpr Millis kRecent{800};
constexpr Seconds kLongestElection{3};
constexpr size_t kMaxCallers = 32;

}  // namespace

void SentinelDirectory::OnCall(const v1::Envelope& envelope, bool from_leader) {
  if (from_leader && envelope.ensemble() == endpoint_.ensemble()) {
    leader_ = envelope.from();
    leader_ensemble_ = envelope.ensemble();
    leader_heard_at_ = endpoint_.now();
  }
  std::erase_if(callers_, [&](const Caller& caller) { return !IsRecent(caller); });
  auto caller = std::find_if(callers_.begin(), callers_.end(),
                             [&](const Caller& each) { return each.id == envelope.from_id(); });
  if (caller == callers_.end()) {
    if (callers_.size() >= kMaxCallers) return;
    caller = callers_.insert(caller, Caller{.id = envelope.from_id()});
  }
  caller->ensemble = envelope.ensemble();
  caller->address = envelope.from();
  caller->heard_at = endpoint_.now();
}

void SentinelDirectory::Introduce(v1::NodeStatus& status) const {
  const uint64_t own = endpoint_.ensemble();
  for (const Caller& caller : callers_) {
    if (!IsRecent(caller) || (own != 0 && caller.ensemble != 0 && caller.ensemble != own)) continue;
    v1::NodeStatus::Caller& entry = *status.add_callers();
    entry.set_id(caller.id);
    entry.set_ensemble(caller.ensemble);
    *entry.mutable_address() = caller.address;
  }
}

const v1::Address* SentinelDirectory::leader() const {
  const bool ours = leader_ensemble_ != 0 && leader_ensemble_ == endpoint_.ensemble();
  return ours && endpoint_.Since(leader_heard_at_) < kRecent ? &leader_ : nullptr;
}

std::vector<v1::Address> SentinelDirectory::Addresses() const {
  std::vector<v1::Address> addresses;
  for (const Caller& caller : callers_) {
    if (IsRecent(caller) && caller.ensemble == endpoint_.ensemble()) {
      addresses.push_back(caller.address);
    }
  }
  return addresses;
}

bool SentinelDirectory::ExpectsLeader() const {
  return leader_ensemble_ == endpoint_.ensemble() &&
         endpoint_.Since(leader_heard_at_) < kLongestElection;
}

bool SentinelDirectory::IsRecent(const Caller& caller) const {
  return endpoint_.Since(caller.heard_at) < kRecent;
}

}  // namespace redoubt::agent
