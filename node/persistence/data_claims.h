#pragma once

#include <string>

#include "common/result.h"
#include "node/formats/file_claims.h"

namespace redoubt {

class Config;

// Keeps two nodes in one directory from writing the same data files.
//
// An AOF has one writer. So does the RDB file of a node that depends on it, which means a node
// whose config sets save points or names sentinels. Nodes that merely have the default save points
// may share the file with each other, as stock servers that are started from one shell do.
//
// Thread: the reactor's.
class DataClaims {
 public:
  explicit DataClaims(Config& config);

  // Claims the files that the current config needs. On an error, which names the file, nothing has
  // changed.
  Status Refresh();
  // Call these before a write that the config did not claim the file for, such as SAVE or
  // BGREWRITEAOF.
  Status CheckRdb() const;
  Status CheckAof() const;

 private:
  std::string AofName() const;
  Status Take(FileClaims& claims, const std::string& directory) const;

  Config& config_;
  std::string directory_;
  FileClaims claims_;
};

}  // namespace redoubt
