#pragma once

#include <string>
#include <vector>

#include "common/file.h"

namespace redoubt {

// Tells other processes which names in a directory this one uses.
//
// The files themselves cannot be locked, since they are replaced by renaming and may not exist yet.
// So a claim is a lock on one byte of the directory, chosen by the name. It needs no file and no
// right to write, and it ends with the process. A directory takes only shared locks, so a process
// first makes its claim and then looks for another's; of two that race, at least one sees the
// other.
//
// Where the file system has no such locks, or keeps them apart for each host as NFS does, no claim
// of another process is seen.
class FileClaims {
 public:
  FileClaims() = default;
  explicit FileClaims(const std::string& directory);

  // Replaces this object's claims.
  void Hold(std::vector<std::string> names);
  const std::vector<std::string>& held() const { return held_; }
  bool IsHeldByAnother(const std::string& name) const;

 private:
  Fd directory_;
  std::vector<std::string> held_;
};

}  // namespace redoubt
