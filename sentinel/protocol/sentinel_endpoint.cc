#include "sentinel/protocol/sentinel_endpoint.h"

#include "proto/model/safety_rules.h"
#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

constexpr Millis kSaveRetryDelay{200};
constexpr Millis kSlowSave{100};
constexpr Seconds kHungSave{4};
constexpr Seconds kSlowSaveLogInterval{30};

}  // namespace

SentinelEndpoint::SentinelEndpoint(MonoTime now, v1::Address address, uint64_t seed,
                                   v1::SentinelState stored, StateOrigin origin)
    : Endpoint(now, std::move(address), true, seed), state_(std::move(stored)) {
  state_.set_format(kProtocolFormat);
  set_id(state_.id());
  set_ensemble(state_.stored().ensemble());
  if (id() == 0) {
    StartAfresh();
  } else if (origin == StateOrigin::kCopy && Enforced(SafetyRule::kCopyGetsNewId)) {
    // A copy must not keep the id. The original may be voting beyond a partition, and one id would
    // then count towards two majorities.
    for (const v1::Monitor& monitor : state_.stored().monitors()) {
      if (!monitor.group().removed()) *state_.add_inherited() = Unadopted(monitor);
    }
    const uint64_t original = id();
    StartAfresh();
    Log(log::Level::kWarning,
        "The state file was copied or restored from that of sentinel {}, so this one joins the "
        "others as a new sentinel, {}",
        FormatId(original), FormatId(id()));
  }
}

void SentinelEndpoint::StartAfresh() {
  state_.set_id(NewId());
  state_.clear_term();
  state_.clear_voted_for();
  state_.clear_stored();
  state_.clear_committed();
  set_id(state_.id());
  set_ensemble(0);
  Persist();
}

bool SentinelEndpoint::IsSaved(Ticket ticket) const {
  return saved_ >= ticket || !Enforced(SafetyRule::kAnswerAfterSave);
}

void SentinelEndpoint::Flush() {
  if (!dirty_ || saving_since_ || !Due(retry_at_)) return;
  dirty_ = false;
  ++saves_begun_;
  saving_since_ = now();
  Save save{state_};
  // For the only voter, to store a record is to commit it.
  if (state_.stored().voters_size() == 1 && state_.stored().voters(0).id() == id()) {
    *save.state.mutable_committed() = state_.stored();
  }
  Emit(std::move(save));
}

void SentinelEndpoint::OnSaved(const Saved& saved) {
  const Duration took = Since(*std::exchange(saving_since_, std::nullopt));
  if (std::exchange(save_error_, saved.error).empty() != saved.error.empty()) {
    if (saved.error.empty()) Log(log::Level::kNotice, "The state file can be written again");
    MarkChanged();
  }
  if (!saved.error.empty()) {
    dirty_ = true;
    retry_at_ = now() + kSaveRetryDelay;
    return;
  }
  saved_ = saves_begun_;
  save_time_ = std::max(took, save_time_ / 2);
  if (took < kSlowSave || Since(slowness_logged_at_) < kSlowSaveLogInterval) return;
  slowness_logged_at_ = now();
  Log(log::Level::kWarning,
      "Saving the state file took {} ms; a failover waits for two such saves in a row",
      ToMillis(took));
}

bool SentinelEndpoint::CannotSave() const {
  return !save_error_.empty() || Since(saving_since_.value_or(now())) > kHungSave;
}

Duration SentinelEndpoint::SaveTime() const {
  return std::max(save_time_, Since(saving_since_.value_or(now())));
}

}  // namespace redoubt::sentinel
