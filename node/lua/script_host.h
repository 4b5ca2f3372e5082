// All that a running script sees of the server.
#pragma once

#include <string_view>

#include "common/resp/request_parser.h"
#include "common/result.h"

namespace redoubt {

// What the script has chosen with redis.setresp and redis.set_repl.
struct CallOptions {
  int protocol = 2;
  bool replicate = true;
};

class ScriptHost {
 public:
  virtual ~ScriptHost() = default;
  // Runs or refuses a command. The reply is in RESP, and valid until the next call.
  virtual std::string_view Call(Args command, CallOptions options) = 0;
  // Whether the caller's user may run it.
  virtual Result<bool> Permits(Args command) = 0;
  // Every few microseconds of a long script. An error ends the script, which cannot catch it.
  virtual Status OnProgress() = 0;
};

}  // namespace redoubt
