// What the sentinels' and the nodes' state machines have in common.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>

#include "common/clock.h"
#include "common/log.h"
#include "proto/messages.pb.h"
#include "proto/model/features.h"

namespace redoubt {

// Of Envelope, Record, NodeState and SentinelState. A driver refuses a file with a higher one.
inline constexpr uint32_t kProtocolFormat = 1;
inline constexpr uint32_t kControlPortOffset = 5000;
inline constexpr int kMaxMembers = 32;  // Of a group.

// Effect: deliver `envelope` to the control port of `envelope.to()`.
//
// The transport may lose, delay or repeat it, and must never block: it drops what it cannot send
// soon. It should keep order, and should reach a peer that is back within half a second. On arrival
// it fills in an empty `from.host`. It admits only senders that know the receiver's password.
struct Send {
  v1::Envelope envelope;
  bool to_sentinel = false;  // Otherwise to a node of `envelope.group()`.
};

// Effect: write a line to the log.
struct LogLine {
  log::Level level;
  std::string text;
};

// What a process can tell about the one that last wrote its state file.
enum class StateOrigin {
  kSameBoot,  // It wrote this very file under this very kernel. We hold its lock, so it is dead.
  kSameFile,  // It wrote this very file, under another kernel; or there is no telling.
  kCopy,      // It wrote another file, of which this is a copy. It may well be running.
};

// With the usual control port, unless one is given.
v1::Address MakeAddress(std::string_view host, uint32_t port, uint32_t control_port = 0);
// Compares host and RESP port, as text.
bool SameAddress(const v1::Address& a, const v1::Address& b);
// Whether the address means another machine to each machine that uses it.
bool IsLoopback(const v1::Address& address);
// "host:port", or "[host]:port" for IPv6.
std::string FormatAddress(const v1::Address& address);

// 16 hex digits.
std::string FormatId(uint64_t id);
// The same, stretched to the 40 digits that Redis's tools expect.
std::string FormatLongId(uint64_t id);

inline bool SameProcess(const v1::Process& a, const v1::Process& b) {
  return a.id() == b.id() && a.incarnation() == b.incarnation();
}
v1::Process MakeProcess(uint64_t id, uint64_t incarnation);

// These return null if the node is not there.
const v1::Member* FindMember(const v1::Group& group, uint64_t id);
const v1::Process* FindInSync(const v1::Group& group, uint64_t id);

// The features that every Redoubt node of the group has, as of its last report.
FeatureSet FeaturesOfMembers(const v1::Group& group);
// The same, if the group has no stock server. Otherwise there is only field expiry.
FeatureSet FeaturesOfAllServers(const v1::Group& group);
// Whether every member and a majority of the sentinels have the feature.
bool GroupUses(const v1::Group& group, Feature feature);

// For a duration that a peer sent: capped, so that adding it to a time cannot overflow.
inline constexpr uint64_t kLongestMillis = 30ULL * 24 * 3600 * 1000;
inline Duration FromMillis(uint64_t ms) { return Millis(std::min(ms, kLongestMillis)); }
inline Duration DownAfter(const v1::Group& group) {
  return FromMillis(group.settings().down_after_ms());
}
// For how long a replica promises not to become master. It is never more than `down-after`.
Duration LeaseLength(const v1::Group& group);
// How long a switchover may pause writes before the master gives up.
inline Duration SwitchoverTimeout(const v1::Group& group) {
  return std::clamp<Duration>(2 * DownAfter(group), Seconds(2), Seconds(5));
}
// How long a fenced node may try to catch up from another.
inline Duration CatchUpTimeout(const v1::Group& group) {
  return std::clamp<Duration>(DownAfter(group), Millis(250), Seconds(2));
}

inline bool IsLater(const v1::Group& group, uint64_t epoch, uint64_t version) {
  return group.epoch() != epoch ? group.epoch() > epoch : group.version() > version;
}
inline bool IsFailingOver(const v1::Group& group) {
  return group.epoch() != 0 && !group.has_master() && !group.has_stock_master() && !group.removed();
}

}  // namespace redoubt
