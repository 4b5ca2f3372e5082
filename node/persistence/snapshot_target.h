#pragma once

#include <string>

#include "common/file.h"

namespace redoubt {

// Where a snapshot goes: into `pipe` if that is valid, and otherwise into a file.
struct SnapshotTarget {
  Fd pipe;
  // The file is written and synced under this name, and is removed if the snapshot fails.
  std::string temporary;
  // If this is not empty, the finished file then replaces the one at this path.
  std::string path;
};

}  // namespace redoubt
