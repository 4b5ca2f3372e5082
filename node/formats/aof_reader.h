#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "common/byte_buffer.h"
#include "common/resp/request_parser.h"
#include "common/result.h"
#include "node/formats/aof_batch.h"
#include "node/formats/byte_source.h"

namespace redoubt {

// Where the data stands after the commands read so far. It carries over from file to file.
struct AofPosition {
  std::optional<ReplicationPoint> point;
  // False once a command has followed `point`.
  bool exact = true;
};

// How much of a file can be kept.
struct AofExtent {
  // Whole commands and whole transactions end here.
  uint64_t sound_bytes = 0;
  // The header of a last batch that was cut short, if some of its commands are among them.
  std::optional<uint64_t> short_batch_at;
};

// Reads the commands of one AOF file.
//
// Invariant: it gives no command of a transaction that lacks its EXEC, nor of a batch whose
// checksum is wrong.
class AofReader {
 public:
  // `source` stands at `offset` of its file.
  AofReader(ByteSource& source, uint64_t offset, AofPosition& position)
      : source_(source), position_(position), offset_(offset), extent_{offset} {}

  // The next few commands as they stand in the file, valid until the next call; empty at the end.
  // An error is damage that a crash cannot explain, and gives the offset.
  Result<std::string_view> Next();

  // Of the first byte not yet given.
  uint64_t offset() const { return offset_; }
  // These two are final after the end or an error.
  const AofExtent& extent() const { return extent_; }
  bool torn() const { return !buffer_.empty() || in_short_batch_; }

 private:
  // The size of the item that starts `at` bytes into the buffer; 0 if the file ends inside it.
  Result<size_t> MeasureCommand(size_t at);
  Result<size_t> MeasureAnnotation(size_t at);
  // As MeasureCommand, but also 0 for a MULTI that lacks its EXEC.
  Result<size_t> MeasureRunnable(size_t at);
  Result<bool> FindExec(size_t multi_at, size_t at);
  Status TakeAnnotation(size_t bytes);
  Status OpenBatch(std::string_view line, size_t header_bytes);
  std::string_view TakeCommands(size_t bytes);
  void Consume(size_t bytes);
  // False if the file has fewer.
  Result<bool> Fill(size_t bytes);
  Status Damage(size_t at, std::string_view cause) const;

  ByteSource& source_;
  AofPosition& position_;
  ByteBuffer buffer_;
  uint64_t offset_;  // Of the front of the buffer.
  uint64_t transaction_end_ = 0;
  std::optional<AofBatchHeader> batch_;
  uint64_t batch_start_ = 0;
  uint64_t batch_end_ = 0;
  bool in_short_batch_ = false;
  AofExtent extent_;
  ParsedArgs args_;
};

}  // namespace redoubt
