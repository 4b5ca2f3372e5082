#pragma once

#include "proto/model/endpoint.h"
#include "replication/agent/node_agent.h"

namespace redoubt::agent {

using AgentEndpoint = Endpoint<Effect>;

inline ProcessId ToProcessId(const v1::Process& process) {
  return {process.id(), process.incarnation()};
}

inline ProcessId SenderOf(const v1::Envelope& envelope) {
  return {envelope.from_id(), envelope.from_incarnation()};
}

}  // namespace redoubt::agent
