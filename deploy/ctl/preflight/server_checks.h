// Examines a running Redis or Valkey. It sends only commands that read, and none that forks.
#pragma once

#include "deploy/ctl/node_client.h"
#include "deploy/ctl/preflight/report.h"

namespace redoubt::ctl::preflight {

struct ServerScope {
  bool keys = true;
  bool directives = true;
};

// Fails if the server does not answer INFO. Whatever else it refuses becomes a finding.
Status CheckServer(NodeClient& server, ServerScope scope, Report& report);

}  // namespace redoubt::ctl::preflight
