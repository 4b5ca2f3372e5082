#include "node/formats/aof_reader.h"

#include <algorithm>

#include "common/text.h"

namespace redoubt {
namespace {

constexpr size_t kReadBytes = 256 << 10;
constexpr size_t kRunBytes = 64 << 10;
constexpr size_t kMaxAnnotationBytes = 1024;

bool IsCommand(const ParsedArgs& args, std::string_view name) {
  return args.views.size() == 1 && EqualsIgnoreCase(args.views[0], name);
}

// The request parser skips the CRLF after each argument without checking it, as Redis does.
bool HasLineEnds(const ParsedArgs& args) {
  return std::all_of(args.views.begin(), args.views.end(), [](std::string_view word) {
    return std::string_view(word.end(), 2) == "\r\n";
  });
}

}  // namespace

Result<std::string_view> AofReader::Next() {
  while (true) {
    // A batch with the right checksum is as it was written, and needs no closer look.
    if (batch_ && !in_short_batch_) return TakeCommands(batch_end_ - offset_);
    REDOUBT_TRY_ASSIGN(const bool more, Fill(1));
    if (!more) return "";
    if (buffer_.view()[0] != '#') break;
    REDOUBT_TRY_ASSIGN(const size_t bytes, MeasureAnnotation(0));
    if (bytes == 0) return "";
    REDOUBT_TRY(TakeAnnotation(bytes));
  }
  REDOUBT_TRY_ASSIGN(size_t run, MeasureRunnable(0));
  if (run == 0) return "";
  // An error here only ends the run of commands. The next call meets it again and reports it.
  while (run < std::min(buffer_.size(), kRunBytes) && buffer_.view()[run] == '*') {
    const Result<size_t> bytes = MeasureRunnable(run);
    if (!bytes.ok() || *bytes == 0) break;
    run += *bytes;
  }
  return TakeCommands(run);
}

Result<size_t> AofReader::MeasureRunnable(size_t at) {
  REDOUBT_TRY_ASSIGN(const size_t bytes, MeasureCommand(at));
  if (bytes == 0 || offset_ + at < transaction_end_ || !IsCommand(args_, "multi")) return bytes;
  REDOUBT_TRY_ASSIGN(const bool whole, FindExec(at, at + bytes));
  return whole ? bytes : 0;
}

Result<size_t> AofReader::MeasureCommand(size_t at) {
  if (buffer_.view()[at] != '*') return Damage(at, "no command starts here");
  // proto-max-bulk-len does not apply, since it may have been higher when the file was written.
  constexpr RequestLimits kLimits{.max_bulk_bytes = int64_t{1} << 40};
  RequestParser parser;
  while (true) {
    args_.Clear();
    const RequestParser::Outcome outcome = parser.Parse(buffer_.view().substr(at), kLimits, args_);
    if (outcome.kind == RequestParser::Outcome::kError) return Damage(at, parser.error());
    if (outcome.kind == RequestParser::Outcome::kComplete) {
      if (args_.views.empty()) return Damage(at, "a command has no name");
      if (!HasLineEnds(args_)) return Damage(at, "an argument is not as long as it says");
      return outcome.bytes;
    }
    REDOUBT_TRY_ASSIGN(const bool more, Fill(buffer_.size() + 1));
    if (!more) return 0;
  }
}

Result<size_t> AofReader::MeasureAnnotation(size_t at) {
  REDOUBT_TRY_ASSIGN(const bool full, Fill(at + kMaxAnnotationBytes));
  const size_t end = buffer_.view().substr(at, kMaxAnnotationBytes).find('\n');
  if (end != std::string_view::npos) return end + 1;
  if (full) return Damage(at, "an annotation has no end");
  return 0;
}

Result<bool> AofReader::FindExec(size_t multi_at, size_t at) {
  while (true) {
    REDOUBT_TRY_ASSIGN(const bool more, Fill(at + 1));
    if (!more) return false;
    const bool annotation = buffer_.view()[at] == '#';
    REDOUBT_TRY_ASSIGN(const size_t bytes, annotation ? MeasureAnnotation(at) : MeasureCommand(at));
    if (bytes == 0) return false;
    if (annotation ? buffer_.view().substr(at).starts_with(AofBatchHeader::kTag)
                   : IsCommand(args_, "multi"))
      return Damage(multi_at, "a transaction has no EXEC");
    at += bytes;
    if (!annotation && IsCommand(args_, "exec")) {
      transaction_end_ = offset_ + at;
      return true;
    }
  }
}

Status AofReader::TakeAnnotation(size_t bytes) {
  if (in_short_batch_) {
    // The file goes on after the batch, so it was not the end of the file that cut it short.
    extent_ = {batch_start_};
    return Error("at offset {}: a batch is shorter than its header says", batch_start_);
  }
  std::string_view line = buffer_.view().substr(0, bytes - 1);
  if (line.ends_with('\r')) line.remove_suffix(1);
  if (line.starts_with(AofBatchHeader::kTag)) REDOUBT_TRY(OpenBatch(line, bytes));
  Consume(bytes);
  return Ok();
}

Status AofReader::OpenBatch(std::string_view line, size_t header_bytes) {
  std::optional<AofBatchHeader> header = AofBatchHeader::Parse(line);
  if (!header || header->bytes > INT64_MAX) return Damage(0, "a batch's header is damaged");
  REDOUBT_TRY_ASSIGN(const bool whole, Fill(header_bytes + header->bytes));
  batch_start_ = offset_;
  batch_end_ = offset_ + header_bytes + header->bytes;
  in_short_batch_ = !whole;
  if (whole && !header->Matches(buffer_.view().substr(header_bytes, header->bytes)))
    return Damage(0, fmt::format("a byte between here and offset {} has changed", batch_end_));
  batch_ = std::move(header);
  return Ok();
}

std::string_view AofReader::TakeCommands(size_t bytes) {
  const std::string_view commands = buffer_.view().substr(0, bytes);
  position_.exact = false;
  if (in_short_batch_) extent_.short_batch_at = batch_start_;
  Consume(bytes);
  return commands;
}

void AofReader::Consume(size_t bytes) {
  buffer_.Consume(bytes);
  offset_ += bytes;
  if (!in_short_batch_ || extent_.short_batch_at) extent_.sound_bytes = offset_;
  if (batch_ && offset_ == batch_end_) {
    batch_->Advance(position_.point);
    position_.exact = true;
    batch_.reset();
  }
}

Result<bool> AofReader::Fill(size_t bytes) {
  while (buffer_.size() < bytes) {
    char* const room = buffer_.Reserve(kReadBytes);
    REDOUBT_TRY_ASSIGN(const size_t got, source_.Read({room, kReadBytes}));
    if (got == 0) return false;
    buffer_.Commit(room + got);
  }
  return true;
}

Status AofReader::Damage(size_t at, std::string_view cause) const {
  return Error("at offset {}: {}", offset_ + at, cause);
}

}  // namespace redoubt
