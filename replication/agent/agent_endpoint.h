// What all parts of the agent share, and the conversions from the integers in messages to the types
// that the agent works with.
#pragma once

#include "proto/model/endpoint.h"
#include "replication/agent/node_agent.h"

namespace redoubt::agent {

using AgentEndpoint = Endpoint<Effect>;

inline ProcessId ToProcessId(const v1::Process& process) {
  return {NodeId(process.id()), Incarnation(process.incarnation())};
}

inline ProcessId SenderOf(const v1::Envelope& envelope) {
  return {NodeId(envelope.from_id()), Incarnation(envelope.from_incarnation())};
}

inline ProcessId SelfOf(const AgentEndpoint& endpoint) {
  return {NodeId(endpoint.id()), Incarnation(endpoint.incarnation())};
}

template <typename Message>
Epoch EpochOf(const Message& message) {
  return Epoch(message.epoch());
}

// These two return null if the node is not there.
inline const v1::Member* FindMember(const v1::Group& group, NodeId id) {
  return redoubt::FindMember(group, id.value());
}
inline const v1::Process* FindInSync(const v1::Group& group, NodeId id) {
  return redoubt::FindInSync(group, id.value());
}

}  // namespace redoubt::agent
