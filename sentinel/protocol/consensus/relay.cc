#include "sentinel/protocol/consensus/relay.h"

namespace redoubt::sentinel {

void RelayToLeader(SentinelEndpoint& endpoint, const Peer* leader, const v1::Group& group,
                   const v1::Envelope& from_node) {
  if (leader == nullptr) return;
  // Everything but a status is meant for the leader, whatever made the node send it here.
  // The leader cannot miss a node that was displaced from the group, so that one is relayed
  // unasked.
  const bool displaced = from_node.ensemble() == endpoint.ensemble() &&
                         FindMember(group, from_node.from_id()) == nullptr;
  if (from_node.has_status() && !displaced &&
      !Contains(leader->hello.unreached(), from_node.from_id())) {
    return;
  }
  *endpoint.ToSentinel(leader->address).mutable_relay()->mutable_envelope() = from_node;
}

void RelayToNode(SentinelEndpoint& endpoint, const v1::Envelope& order) {
  endpoint.ToNode(order.to(), order.group()).MergeFrom(order);
}

}  // namespace redoubt::sentinel
