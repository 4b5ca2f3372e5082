// CLUSTERSCAN: one scan over all shards, which a client follows as it would a key.
//
// A cursor is "FINGERPRINT-{TAG}-POSITION". Its tag hashes to the first slot of a run that one
// shard serves, so the usual redirection takes the request there. That node goes through its whole
// table for the keys of the run, and then gives a cursor for the slot after it.
//
// A position has a meaning only in one process, and only for the same run. The fingerprint covers
// both, and the run starts again if it differs, as after a failover or a move. So a key may be
// given twice, but one that exists throughout is never missed.
#pragma once

#include "common/slots.h"
#include "node/commands/context.h"

namespace redoubt {

// `served` is the slots of this node's shard.
Status ScanCluster(CommandContext& ctx, ArgParser& args, const SlotSet& served);

}  // namespace redoubt
