// What the control groups of a container or a systemd unit allow this process.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace redoubt {

// The lowest memory limit of this process's cgroup and those above it, under version 1 or 2.
// Nothing if there is none, or if it cannot be read. `root` goes before every path.
std::optional<uint64_t> ReadCgroupMemoryLimit(const std::string& root = "");

}  // namespace redoubt
