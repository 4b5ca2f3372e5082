// Files are written under a temporary name, and get their own only when whole and synced.
#pragma once

#include <string>
#include <string_view>

#include "common/function_ref.h"
#include "common/result.h"
#include "node/formats/byte_sink.h"

namespace redoubt {

// "directory/temp-redoubt-<pid>-<purpose>". Nodes may share a directory.
std::string TemporaryPath(std::string_view directory, std::string_view purpose);
// Removes those that ended processes left behind. Call it before making any.
void RemoveStaleTemporaries(const std::string& directory);

// Leaves no file if it fails.
Status WriteSyncedFile(const std::string& path, FunctionRef<Status(ByteSink&)> write);
Status RenameDurably(const std::string& from, const std::string& to);

std::string WorkingDirectory();
void ForEachFileName(const std::string& directory, FunctionRef<void(std::string_view)> visit);

}  // namespace redoubt
