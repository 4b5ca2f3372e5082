// Checks of the data files of a node that is not running.
#pragma once

#include <string>
#include <vector>

#include "common/result.h"

namespace redoubt {

struct FileReport {
  // Whether a node would load the file without a warning. After a repair, this is of the repaired
  // file.
  bool sound = false;
  // For the operator.
  std::vector<std::string> lines;
};

// An error means that the file could not be examined at all.
Result<FileReport> CheckRdb(const std::string& path);

// `path` is a manifest, the directory that holds one, or a single file. `fix` drops everything
// from the first damage on, having copied the original.
Result<FileReport> CheckAof(const std::string& path, bool fix);

}  // namespace redoubt
