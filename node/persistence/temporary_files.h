// Files are written under a temporary name, and get their final name only when they are complete
// and synced.
#pragma once

#include <string>
#include <string_view>

#include "common/function_ref.h"
#include "common/result.h"

namespace redoubt {

struct SnapshotSource;

// "directory/temp-redoubt-<pid>-<purpose>". The process id is there because nodes may share a
// directory.
std::string TemporaryPath(std::string_view directory, std::string_view purpose);
// Removes the temporary files of processes that have ended. Call it before creating any.
void RemoveStaleTemporaries(const std::string& directory);

// Writes and syncs `temporary`, and then renames it to `path` unless that is empty. It leaves no
// temporary file if it fails.
Status WriteSnapshotFile(const SnapshotSource& source, const std::string& temporary,
                         const std::string& path);
Status RenameDurably(const std::string& from, const std::string& to);

std::string WorkingDirectory();
void ForEachFileName(const std::string& directory, FunctionRef<void(std::string_view)> visit);

}  // namespace redoubt
