// What all parts of one state machine share: who it is, the time, and the effects so far.
//
// The machines are level-triggered. An event only records a fact; then each part looks at the facts
// and does what is due. So a lost message or a missed tick delays things, but never wedges them.
#pragma once

#include <algorithm>
#include <utility>
#include <variant>
#include <vector>

#include "common/clock.h"
#include "common/random.h"
#include "proto/model/protocol.h"

namespace redoubt {

// Far enough back to have expired, and near enough to subtract from.
inline constexpr MonoTime kLongAgo = MonoTime() - std::chrono::hours(24 * 365);
inline constexpr MonoTime kNever = MonoTime::max();

template <typename Effect>
class Endpoint {
 public:
  Endpoint(MonoTime now, v1::Address address, bool is_sentinel, uint64_t seed)
      : now_(now),
        wake_at_(now),
        address_(std::move(address)),
        is_sentinel_(is_sentinel),
        random_(seed),
        incarnation_(NewId()) {}

  uint64_t id() const { return id_; }
  uint64_t incarnation() const { return incarnation_; }
  uint64_t ensemble() const { return ensemble_; }
  const v1::Address& address() const { return address_; }
  void set_id(uint64_t id) { id_ = id; }
  void set_ensemble(uint64_t ensemble) { ensemble_ = ensemble; }
  // Its host is only where it listens, so an address by which others know it takes precedence.
  void MarkUnannounced() { announced_ = false; }
  uint64_t NewId() { return random_.Next() | 1; }
  Random& random() { return random_; }

  MonoTime now() const { return now_; }
  Duration Since(MonoTime then) const { return now_ - then; }
  void Advance(MonoTime now) { now_ = std::max(now_, now); }

  // Whether `time` has come. If not, there will be a tick when it does.
  bool Due(MonoTime time) {
    if (now_ >= time) return true;
    wake_at_ = std::min(wake_at_, time);
    return false;
  }
  // True once per interval. The beats fall on a grid, so that many timers share one tick.
  bool Beat(MonoTime& next, Duration interval) {
    if (!Due(next)) return false;
    next = now_ + interval - now_.time_since_epoch() % interval;
    Due(next);
    return true;
  }
  MonoTime wake_at() const { return wake_at_; }
  // Call before a pass over every part, each of which then asks again.
  void ForgetWakeUps() { wake_at_ = kNever; }

  template <typename T>
  void Emit(T effect) {
    Reserve();
    effects_.emplace_back(std::move(effect));
  }
  template <typename... Args>
  void Log(log::Level level, fmt::format_string<Args...> format, Args&&... args) {
    Emit(LogLine{level, fmt::vformat(format, fmt::make_format_args(args...))});
  }
  // These return the envelope for the caller to fill, before it emits anything else.
  v1::Envelope& ToSentinel(const v1::Address& to, const std::string& group = {}) {
    return Post(to, group, true);
  }
  v1::Envelope& ToNode(const v1::Address& to, const std::string& group) {
    return Post(to, group, false);
  }
  std::vector<Effect> TakeEffects() { return std::exchange(effects_, {}); }

 private:
  void Reserve() {
    if (effects_.capacity() == 0) effects_.reserve(4);
  }

  v1::Envelope& Post(const v1::Address& to, const std::string& group, bool to_sentinel) {
    Reserve();
    Send& send = std::get<Send>(effects_.emplace_back(std::in_place_type<Send>));
    send.to_sentinel = to_sentinel;
    v1::Envelope& envelope = send.envelope;
    envelope.set_format(kProtocolFormat);
    envelope.set_ensemble(ensemble_);
    envelope.set_from_id(id_);
    envelope.set_from_incarnation(incarnation_);
    *envelope.mutable_from() = address_;
    envelope.set_from_announced(announced_);
    envelope.set_from_sentinel(is_sentinel_);
    *envelope.mutable_to() = to;
    if (!group.empty()) envelope.set_group(group);
    return envelope;
  }

  MonoTime now_;
  MonoTime wake_at_;
  v1::Address address_;
  bool announced_ = !address_.host().empty();
  bool is_sentinel_;
  Random random_;
  uint64_t incarnation_;
  uint64_t id_ = 0;
  uint64_t ensemble_ = 0;
  std::vector<Effect> effects_;
};

template <typename Range, typename T>
bool Contains(const Range& range, const T& value) {
  return std::find(range.begin(), range.end(), value) != range.end();
}

template <typename Range>
bool ContainsAddress(const Range& addresses, const v1::Address& address) {
  return std::any_of(addresses.begin(), addresses.end(),
                     [&](const v1::Address& each) { return SameAddress(each, address); });
}

// For repeated fields.
template <typename Field, typename Predicate>
bool EraseIf(Field* field, Predicate predicate) {
  const auto rest = std::remove_if(field->begin(), field->end(), predicate);
  if (rest == field->end()) return false;
  field->erase(rest, field->end());
  return true;
}

}  // namespace redoubt
