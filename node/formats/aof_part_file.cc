#include "node/formats/aof_part_file.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "node/formats/byte_sink.h"
#include "node/formats/rdb_format.h"

namespace redoubt {
namespace {

constexpr size_t kChunkBytes = 64 << 10;

// A file system may have made the file longer without yet having stored its bytes. No command ends
// in a zero, so those at the end are never data.
Result<uint64_t> FindTrailingZeros(const FileSource& source) {
  for (uint64_t end = *source.size(); end > 0;) {
    const uint64_t start = end - std::min<uint64_t>(end, kChunkBytes);
    REDOUBT_TRY_ASSIGN(const std::string chunk, source.ReadAt(start, end - start));
    const size_t last = chunk.find_last_not_of('\0');
    if (last != std::string::npos) return start + last + 1;
    end = start;
  }
  return 0;
}

}  // namespace

Result<std::unique_ptr<AofPartFile>> AofPartFile::Open(const std::string& path) {
  REDOUBT_TRY_ASSIGN(FileSource source, FileSource::Open(path));
  auto file = std::make_unique<AofPartFile>(path, std::move(source));
  REDOUBT_TRY_ASSIGN(const std::string start, file->source_.ReadAt(0, rdb::kMagic.size()));
  file->starts_with_rdb_ = rdb::StartsRdb(start);
  REDOUBT_TRY_ASSIGN(file->zeros_from_, FindTrailingZeros(file->source_));
  return file;
}

AofReader& AofPartFile::StartCommands(uint64_t offset, AofPosition& position) {
  source_.SetRange(offset, zeros_from_);
  return reader_.emplace(source_, offset, position);
}

Result<std::string> AofPartFile::Repair(Keep keep) {
  const AofExtent extent = reader_->extent();
  REDOUBT_TRY_ASSIGN(const Fd fd, OpenFile(path_, O_WRONLY));
  std::string kept = UnusedPath(path_ + (keep == Keep::kTail ? ".tail" : ".original"));
  if (Status copied = CopyTo(kept, keep == Keep::kTail ? extent.sound_bytes : 0); !copied.ok()) {
    unlink(kept.c_str());
    return copied;
  }
  // The last batch's header states more bytes than remain. Overwriting a letter of its tag turns it
  // into an annotation that readers skip.
  if (extent.short_batch_at &&
      TEMP_FAILURE_RETRY(
          pwrite(fd.get(), "-", 1, static_cast<off_t>(*extent.short_batch_at + 1))) != 1)
    return ErrnoError("cannot write " + path_);
  if (TEMP_FAILURE_RETRY(ftruncate(fd.get(), static_cast<off_t>(extent.sound_bytes))) != 0 ||
      TEMP_FAILURE_RETRY(fsync(fd.get())) != 0)
    return ErrnoError("cannot shorten " + path_);
  return kept;
}

Status AofPartFile::CopyTo(const std::string& path, uint64_t from) {
  REDOUBT_TRY_ASSIGN(FileSink copy, FileSink::Create(path));
  for (uint64_t at = from; at < size(); at += kChunkBytes) {
    REDOUBT_TRY_ASSIGN(const std::string chunk, source_.ReadAt(at, kChunkBytes));
    REDOUBT_TRY(copy.Write(chunk));
  }
  REDOUBT_TRY(copy.Sync());
  return SyncParentDirectory(path);
}

std::string UnusedPath(const std::string& stem) {
  for (uint64_t number = 1;; ++number) {
    std::string path = fmt::format("{}.{}", stem, number);
    if (!FileExists(path)) return path;
  }
}

}  // namespace redoubt
