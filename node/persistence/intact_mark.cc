#include "node/persistence/intact_mark.h"

#include <unistd.h>

#include <cerrno>

#include "common/file.h"

namespace redoubt {
namespace {

constexpr size_t kMaxMarkBytes = 4096;

}  // namespace

IntactMark::IntactMark(const std::string& directory, std::string_view names)
    : path_(directory + "/redoubt.intact"),
      owner_(names.empty() ? "" : fmt::format(" of {}", names)) {}

std::string IntactMark::AlwaysText() const {
  return fmt::format("redoubt-intact 1 always{}\n", owner_);
}

std::string IntactMark::CleanText(const ReplicationPoint& point) const {
  return fmt::format("redoubt-intact 1 clean {} {}{}\n", point.id, point.offset, owner_);
}

Status IntactMark::TakePrevious() {
  if (!FileExists(path_)) return Ok();
  if (const Result<std::string> text = ReadFile(path_, kMaxMarkBytes); text.ok()) previous_ = *text;
  return Remove();
}

bool IntactMark::Vouches(const ReplicationPoint& loaded, bool from_aof) const {
  return previous_ == CleanText(loaded) || (from_aof && previous_ == AlwaysText());
}

Status IntactMark::SetAlways(bool always) {
  if (!always) REDOUBT_TRY(Remove());
  always_ = always;
  return always ? ReplaceFileDurably(path_, AlwaysText()) : Ok();
}

Status IntactMark::SetClean(const ReplicationPoint& point) {
  return ReplaceFileDurably(path_, CleanText(point));
}

Status IntactMark::Remove() {
  if (unlink(path_.c_str()) != 0 && errno != ENOENT) return ErrnoError("cannot remove " + path_);
  return SyncParentDirectory(path_);
}

}  // namespace redoubt
