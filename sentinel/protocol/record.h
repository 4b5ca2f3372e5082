// Look-ups in the record, and the limits on what it may hold.
#pragma once

#include <string_view>

#include "common/result.h"
#include "proto/record.pb.h"

namespace redoubt::sentinel {

inline constexpr int kMaxGroups = 1024;
inline constexpr int kMaxVoters = 15;

// These return null if it is not there.
const v1::Voter* FindVoter(const v1::Record& record, uint64_t id);
const v1::Monitor* FindMonitor(const google::protobuf::RepeatedPtrField<v1::Monitor>& monitors,
                               std::string_view name);
v1::Monitor* FindMonitor(google::protobuf::RepeatedPtrField<v1::Monitor>* monitors,
                         std::string_view name);

// Whether nodes may be bound to this ensemble. If so, it must not dissolve to join another.
bool IsEstablished(const v1::Record& record);

// A group that is not adopted yet, with defaults for the settings that are absent.
v1::Monitor NewMonitor(const std::string& name, const v1::Address& address,
                       const v1::Settings& settings);

// Returns a group of another ensemble as one that is not adopted yet. It will be looked for where
// its master last was.
v1::Monitor Unadopted(const v1::Monitor& monitor);

// The errors are fit for a RESP client.
Status ValidateSettings(const v1::Settings& settings);
Status ValidateMonitor(std::string_view name, const v1::Address& address);

// Null during a failover, and before the group is adopted.
const v1::Address* MasterAddress(const v1::Group& group);

// How Redis Sentinel's events name a sentinel of that group.
std::string SentinelLabel(uint64_t id, const v1::Address& address, const v1::Monitor& monitor);

// Whether `text` is that id, short or long, or that host:port.
bool Names(std::string_view text, uint64_t id, const v1::Address& address);

}  // namespace redoubt::sentinel
