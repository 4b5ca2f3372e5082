#include "node/keyspace/access_clock.h"

#include <algorithm>

#include "common/random.h"

namespace redoubt {

int AccessClock::Frequency(const Entry& entry) const {
  const int64_t idle_minutes = (minutes() - (entry.access() >> 8)) & 0xffff;
  const int64_t decay = decay_minutes > 0 ? idle_minutes / decay_minutes : 0;
  return static_cast<int>(std::max<int64_t>(0, (entry.access() & 0xff) - decay));
}

void AccessClock::CountUse(Entry& entry) const {
  int frequency = Frequency(entry);
  const int64_t odds = std::max(0, frequency - kFreshFrequency) * log_factor + 1;
  if (frequency < 255 && ThreadRandom().Below(odds) == 0) ++frequency;
  SetFrequency(entry, frequency);
}

}  // namespace redoubt
