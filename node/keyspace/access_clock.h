#pragma once

#include <cstdint>

#include "common/clock.h"
#include "node/keyspace/entry.h"

namespace redoubt {

// Keeps each entry's 24 access bits. They hold the second of its last use or, under an LFU policy,
// the minute of its last use (16 bits) and a logarithmic count of uses that decays (8 bits).
class AccessClock {
 public:
  // From maxmemory-policy, lfu-log-factor and lfu-decay-time.
  bool count_frequency = false;
  int64_t log_factor = 10;
  int64_t decay_minutes = 1;
  // While a child shares our pages, or a snapshot's thread reads entries, a read must not write to
  // them.
  bool frozen = false;

  void SetTime(UnixMillis now) { seconds_ = static_cast<uint32_t>(now / 1000); }

  void Stamp(Entry& fresh) const {
    count_frequency ? SetFrequency(fresh, kFreshFrequency) : SetIdleSeconds(fresh, 0);
  }
  void Touch(Entry& entry) const {
    if (frozen) return;
    count_frequency ? CountUse(entry) : SetIdleSeconds(entry, 0);
  }

  int64_t IdleSeconds(const Entry& entry) const { return (seconds_ - entry.access()) & kMask; }
  void SetIdleSeconds(Entry& entry, int64_t idle) const {
    entry.set_access((seconds_ - static_cast<uint32_t>(idle < kMask ? idle : kMask)) & kMask);
  }
  // 0 to 255, after decay.
  int Frequency(const Entry& entry) const;
  void SetFrequency(Entry& entry, int frequency) const {
    entry.set_access(minutes() << 8 | frequency);
  }

 private:
  static constexpr uint32_t kMask = (1 << 24) - 1;
  // Above zero, so that a new key gets the chance to be used before it is evicted.
  static constexpr int kFreshFrequency = 5;

  uint32_t minutes() const { return seconds_ / 60 & 0xffff; }
  void CountUse(Entry& entry) const;

  uint32_t seconds_ = 0;
};

}  // namespace redoubt
