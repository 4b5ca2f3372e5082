// Tells the directories that a reboot empties, where a server must not keep its identity.
#pragma once

#include <linux/magic.h>
#include <sys/vfs.h>

#include <algorithm>
#include <string>
#include <string_view>

namespace redoubt {

// By its name alone, so it may be on another host. `path` is absolute, and has no links.
inline bool IsNamedVolatile(std::string_view path) {
  constexpr std::string_view kRoots[] = {"/tmp", "/run", "/var/run", "/dev/shm"};
  return std::ranges::any_of(kRoots, [&](std::string_view root) {
    return path.starts_with(root) && (path.size() == root.size() || path[root.size()] == '/');
  });
}

// On this host, where a file system that lives in memory can be told too.
inline bool IsVolatile(const std::string& path) {
  struct statfs facts {};
  const bool in_memory = statfs(path.c_str(), &facts) == 0 &&
                         (facts.f_type == TMPFS_MAGIC || facts.f_type == RAMFS_MAGIC);
  return in_memory || IsNamedVolatile(path);
}

}  // namespace redoubt
