// The list of files that make up an AOF, in Redis 7's format:
//
//   file appendonly.aof.3.base.rdb seq 3 type b
//   file appendonly.aof.3.incr.aof seq 3 type i
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"

namespace redoubt {

struct AofPart {
  std::string name;  // In the manifest's directory.
  int64_t sequence = 0;

  bool operator==(const AofPart&) const = default;
};

struct AofManifest {
  static Result<AofManifest> Parse(std::string_view text);
  static Result<AofManifest> Read(const std::string& path);
  std::string Format() const;

  // In the order of loading.
  std::vector<AofPart> Parts() const;

  std::optional<AofPart> base;
  std::vector<AofPart> increments;
  // The RDB file was saved after this AOF was switched off. Redis sees only a comment.
  bool outdated = false;

  bool operator==(const AofManifest&) const = default;
};

}  // namespace redoubt
