#include "common/cgroup.h"

#include <algorithm>
#include <string_view>
#include <vector>

#include "common/file.h"
#include "common/numbers.h"

namespace redoubt {
namespace {

constexpr size_t kMaxKernelFileBytes = 16 << 20;
// Version 1 spells "none" as the highest multiple of the page size.
constexpr uint64_t kNoCgroupLimit = uint64_t{1} << 62;

std::string ReadKernelFile(const std::string& path) {
  const Result<std::string> text = ReadFile(path, kMaxKernelFileBytes);
  return text.ok() ? *text : std::string();
}

std::vector<std::string_view> PiecesOf(std::string_view text, char separator) {
  std::vector<std::string_view> pieces;
  while (!text.empty()) {
    pieces.push_back(text.substr(0, text.find(separator)));
    text.remove_prefix(std::min(text.size(), pieces.back().size() + 1));
  }
  return pieces;
}

bool NamesMemoryController(std::string_view list) {
  return std::ranges::count(PiecesOf(list, ','), "memory") != 0;
}

struct MemoryCgroup {
  bool unified = false;  // Version 2.
  std::string_view path;
};

// Each line is "id:controllers:path". Where both versions are mounted, a controller that version 1
// names is absent from version 2.
std::optional<MemoryCgroup> FindMemoryCgroup(std::string_view listing) {
  std::optional<MemoryCgroup> found;
  for (const std::string_view line : PiecesOf(listing, '\n')) {
    const std::vector<std::string_view> fields = PiecesOf(line, ':');
    if (fields.size() < 3) continue;
    const std::string_view path = line.substr(fields[0].size() + fields[1].size() + 2);
    if (NamesMemoryController(fields[1])) return MemoryCgroup{false, path};
    if (fields[1].empty()) found = MemoryCgroup{true, path};
  }
  return found;
}

// A path in mountinfo has octal escapes for spaces and backslashes.
std::string UnescapeMountPath(std::string_view text) {
  std::string path;
  for (size_t at = 0; at < text.size(); ++at) {
    if (text[at] == '\\' && at + 3 < text.size()) {
      path += static_cast<char>((text[at + 1] - '0') * 64 + (text[at + 2] - '0') * 8 +
                                (text[at + 3] - '0'));
      at += 3;
    } else {
      path += text[at];
    }
  }
  return path;
}

// The cgroup's folder, and those above it that the mount shows. A line of mountinfo is
// "id parent device root mount-point options... - type source options". In a container the root is
// often the container's own cgroup.
std::vector<std::string> FoldersOf(const MemoryCgroup& cgroup, std::string_view mounts) {
  for (const std::string_view line : PiecesOf(mounts, '\n')) {
    const std::vector<std::string_view> fields = PiecesOf(line, ' ');
    if (fields.size() < 10) continue;
    const std::string_view type = fields[fields.size() - 3];
    const bool suits = cgroup.unified ? type == "cgroup2"
                                      : type == "cgroup" && NamesMemoryController(fields.back());
    const std::string top = fields[3] == "/" ? "" : UnescapeMountPath(fields[3]);
    if (!suits || !(std::string(cgroup.path) + "/").starts_with(top + "/")) continue;
    std::vector<std::string> folders{UnescapeMountPath(fields[4])};
    for (const std::string_view name : PiecesOf(cgroup.path.substr(top.size()), '/')) {
      if (!name.empty()) folders.push_back(fmt::format("{}/{}", folders.back(), name));
    }
    return folders;
  }
  return {};
}

// The number that ends the first line with that start.
uint64_t LimitInFile(const std::string& path, std::string_view label = "") {
  const std::string text = ReadKernelFile(path);
  for (const std::string_view line : PiecesOf(text, '\n')) {
    if (line.starts_with(label))
      return ParseUnsigned(line.substr(label.size())).value_or(kNoCgroupLimit);
  }
  return kNoCgroupLimit;
}

}  // namespace

std::optional<uint64_t> ReadCgroupMemoryLimit(const std::string& root) {
  const std::string listing = ReadKernelFile(root + "/proc/self/cgroup");
  const std::optional<MemoryCgroup> cgroup = FindMemoryCgroup(listing);
  if (!cgroup) return std::nullopt;
  const std::vector<std::string> folders =
      FoldersOf(*cgroup, ReadKernelFile(root + "/proc/self/mountinfo"));
  if (folders.empty()) return std::nullopt;

  uint64_t lowest = kNoCgroupLimit;
  if (cgroup->unified) {
    // Beyond memory.high a process is not killed, but slowed almost to a standstill.
    for (const std::string& folder : folders) {
      lowest = std::min({lowest, LimitInFile(root + folder + "/memory.max"),
                         LimitInFile(root + folder + "/memory.high")});
    }
  } else {
    // The second also covers the cgroups above, which a container cannot see.
    const std::string own = root + folders.back();
    lowest = std::min(LimitInFile(own + "/memory.limit_in_bytes"),
                      LimitInFile(own + "/memory.stat", "hierarchical_memory_limit "));
  }
  return lowest < kNoCgroupLimit ? std::optional(lowest) : std::nullopt;
}

}  // namespace redoubt
