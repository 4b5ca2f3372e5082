#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "common/result.h"
#include "node/formats/aof_reader.h"
#include "node/formats/byte_source.h"

namespace redoubt {

// One file of an AOF, open for loading: an RDB, commands, or the one followed by the other.
class AofPartFile {
 public:
  static Result<std::unique_ptr<AofPartFile>> Open(const std::string& path);
  AofPartFile(std::string path, FileSource source)
      : path_(std::move(path)), source_(std::move(source)) {}

  const std::string& path() const { return path_; }
  uint64_t size() const { return *source_.size(); }
  bool starts_with_rdb() const { return starts_with_rdb_; }
  // For loading that RDB.
  ByteSource& source() { return source_; }

  // `offset` is where the RDB ended, or 0.
  AofReader& StartCommands(uint64_t offset, AofPosition& position);
  // After the last command: whether a crash left part of one, or zeros, at the end.
  bool torn() const { return reader_->torn() || reader_->extent().sound_bytes < size(); }

  // Cuts the file down to what the reader found sound. What goes is first copied to a new file
  // beside it, or the whole original is; returns that file's path.
  enum class Keep { kTail, kOriginal };
  Result<std::string> Repair(Keep keep);

 private:
  Status CopyTo(const std::string& path, uint64_t from);

  std::string path_;
  FileSource source_;
  bool starts_with_rdb_ = false;
  uint64_t zeros_from_ = 0;
  std::optional<AofReader> reader_;
};

// `stem` with the first of ".1", ".2"... that no file has.
std::string UnusedPath(const std::string& stem);

}  // namespace redoubt
