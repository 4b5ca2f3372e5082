#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/result.h"

namespace redoubt {

// Finds where a snapshot ends on a replication link. It starts with "$<size>", or with
// "$EOF:<40 bytes>" if those same bytes follow it.
class SnapshotFraming {
 public:
  // `header` is that first line, without its line break.
  static Result<SnapshotFraming> FromHeader(std::string_view header);

  // Takes snapshot bytes off the front of `input`. What stays may be the start of the end mark, and
  // must be there again next time; once finished(), it is the start of the stream.
  std::string_view Take(std::string_view& input);

  bool finished() const { return finished_; }
  std::optional<uint64_t> total_bytes() const { return total_bytes_; }
  uint64_t taken_bytes() const { return taken_bytes_; }

 private:
  std::optional<uint64_t> total_bytes_;
  std::string end_mark_;
  uint64_t taken_bytes_ = 0;
  bool finished_ = false;
};

}  // namespace redoubt
