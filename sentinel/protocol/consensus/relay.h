// Voters pass messages on between the leader and the members that it cannot reach, so that one cut
// link keeps no group from failing over or from changing its in-sync set.
//
// The leader names those members in its Hello. A voter then pings them on the leader's behalf, so
// that they send it what is meant for the leader, and it passes on all that they send. The nodes
// need not know of any of this. Safety does not depend on the route that a message takes.
#pragma once

#include "sentinel/protocol/consensus/peers.h"

namespace redoubt::sentinel {

// `leader` is null unless another sentinel leads.
void RelayToLeader(SentinelEndpoint& endpoint, const Peer* leader, const v1::Group& group,
                   const v1::Envelope& from_node);
// `order` has only `to`, `group` and a body.
void RelayToNode(SentinelEndpoint& endpoint, const v1::Envelope& order);

}  // namespace redoubt::sentinel
