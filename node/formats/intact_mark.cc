#include "node/formats/intact_mark.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <iterator>

#include "common/numbers.h"

namespace redoubt {
namespace {

constexpr size_t kMaxMarkBytes = 4096;

// The digits at the start of `text`, which loses them and the space after them.
std::optional<uint64_t> TakeMarkNumber(std::string_view& text) {
  std::string_view digits = text.substr(0, text.find(' '));
  text.remove_prefix(std::min(text.size(), digits.size() + 1));
  while (digits.size() > 1 && digits.front() == '0') digits.remove_prefix(1);
  return ParseUnsigned(digits);
}

}  // namespace

IntactMark::IntactMark(const std::string& directory, std::string_view names)
    : path_(directory + "/redoubt.intact"),
      owner_(names.empty() ? "" : fmt::format(" of {}", names)) {}

Status IntactMark::TakePrevious() {
  if (!FileExists(path_)) return Ok();
  if (const Result<std::string> text = ReadFile(path_, kMaxMarkBytes); text.ok()) previous_ = *text;
  return Remove();
}

std::optional<uint64_t> IntactMark::Vouches(const ReplicationPoint& loaded, bool from_aof) const {
  std::string_view text = previous_;
  if (!text.ends_with(owner_ + "\n")) return std::nullopt;
  text.remove_suffix(owner_.size() + 1);
  if (text == fmt::format("redoubt-intact 1 clean {} {}", loaded.id, loaded.offset)) return 0;
  if (from_aof && text == "redoubt-intact 1 always") return 0;

  const auto take_start = [&](std::string_view kind) {
    const std::string start = fmt::format("redoubt-intact 2 {} {} ", kind, loaded.id);
    if (!text.starts_with(start)) return false;
    text.remove_prefix(start.size());
    return true;
  };
  const bool clean = take_start("clean");
  if (!clean && !(from_aof && take_start("always"))) return std::nullopt;
  const std::optional<uint64_t> offset = TakeMarkNumber(text);
  const std::optional<uint64_t> incarnation = TakeMarkNumber(text);
  if (!offset || !text.empty()) return std::nullopt;
  return (clean ? loaded.offset == *offset : loaded.offset >= *offset) ? incarnation : std::nullopt;
}

// The offset has a fixed width, so that the text can be overwritten in place.
void IntactMark::Compose(std::string_view kind, const ReplicationPoint& point) {
  stated_ = point;
  text_.clear();
  fmt::format_to(std::back_inserter(text_), "redoubt-intact 2 {} {} {:020} {}{}\n", kind, point.id,
                 point.offset, incarnation_, owner_);
}

Status IntactMark::SetAlways(const ReplicationPoint& synced) {
  always_ = true;
  Compose("always", synced);
  REDOUBT_TRY(ReplaceFileDurably(path_, text_));
  REDOUBT_TRY_ASSIGN(file_, OpenFile(path_, O_WRONLY));
  return Ok();
}

// A failed write can be ignored: it leaves an earlier offset, which the AOF still reaches.
void IntactMark::Advance(const ReplicationPoint& synced) {
  const bool renamed = synced.id != stated_.id;
  if (!file_.valid() || (!renamed && synced.offset == stated_.offset)) return;
  Compose("always", synced);
  // A new id is synced at once. If a power cut left the old one, the mark would not match the AOF.
  if (pwrite(file_.get(), text_.data(), text_.size(), 0) > 0 && renamed) fdatasync(file_.get());
}

Status IntactMark::EndAlways() {
  REDOUBT_TRY(Remove());
  always_ = false;
  file_ = Fd();
  return Ok();
}

Status IntactMark::SetClean(const ReplicationPoint& point) {
  file_ = Fd();
  Compose("clean", point);
  return ReplaceFileDurably(path_, text_);
}

Status IntactMark::Remove() {
  if (unlink(path_.c_str()) != 0 && errno != ENOENT) return ErrnoError("cannot remove " + path_);
  return SyncParentDirectory(path_);
}

}  // namespace redoubt
