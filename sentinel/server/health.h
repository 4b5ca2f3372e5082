// The verdicts that RESP clients and operators both get.
#pragma once

#include <string>
#include <string_view>

#include "common/result.h"
#include "sentinel/protocol/topology.h"

namespace redoubt {

// Whether the sentinels could fail the group over now. Either text is CKQUORUM's reply.
Result<std::string> CheckQuorum(const Topology& topology, const GroupView& group);

// "starting", "ok", "degraded", "failing-over" or "down".
std::string_view GroupState(const Topology& topology, const GroupView& group);

}  // namespace redoubt
