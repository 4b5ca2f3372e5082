// What one turn appends to the AOF is a batch. Its header is an annotation, which Redis skips:
//
//   #R1:<bytes>:<checksum>:<note>\r\n  commands...
//
// 1 is the version. The checksum is the low half of the CRC-64 of note and commands. The note says
// where the data stands after the batch: "offset:db:epoch:id", or "offset:db" if the last two are
// as before, or nothing if the data belongs to no replication stream.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/byte_buffer.h"
#include "node/formats/replication_point.h"

namespace redoubt {

struct AofBatchHeader {
  static constexpr std::string_view kTag = "#R1:";

  // `with_id` is for a file's first batch, and the first after the id or the epoch has changed.
  static void Write(std::string_view commands, const std::optional<ReplicationPoint>& point,
                    bool with_id, ByteBuffer& out);
  // `line` starts with kTag and lacks its line end.
  static std::optional<AofBatchHeader> Parse(std::string_view line);

  bool Matches(std::string_view commands) const;
  // Moves `point` from before the batch to after it.
  void Advance(std::optional<ReplicationPoint>& point) const;

  uint64_t bytes = 0;
  uint32_t checksum = 0;
  std::string note;
};

}  // namespace redoubt
