// A group's verdict in the forms that RESP clients and operators know, and this sentinel's own
// faults.
#pragma once

#include <string>
#include <string_view>

#include "common/result.h"
#include "sentinel/protocol/groups/verdict.h"

namespace redoubt {

// Either text is CKQUORUM's reply.
Result<std::string> CheckQuorum(const Topology& topology, const GroupView& group);

// "starting", "ok", "degraded", "failing-over" or "down".
std::string_view GroupState(const GroupView& group, const Verdict& verdict);

// This sentinel's `dir` if a reboot may empty it, or else "". Call it once `dir` has been entered.
const std::string& VolatileDir();

}  // namespace redoubt
