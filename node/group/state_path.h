#pragma once

#include <string>

#include "common/file.h"
#include "common/result.h"
#include "node/formats/file_claims.h"

namespace redoubt {

// Where a node keeps its identity, in `dir`. The name has the port in it, because Redis lets
// several servers share a directory. A node that has the directory to itself and finds just one
// such file has only changed its port, and renames the file. Two processes with one port, at two
// addresses, would have one identity, so the second is refused.
struct StatePath {
  static Result<StatePath> Claim(const std::string& dir, int port);

  std::string path;
  Fd lock;  // Shows other nodes that the directory is in use.
  FileClaims claims;
};

}  // namespace redoubt
