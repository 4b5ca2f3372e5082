#pragma once

#include <optional>
#include <string>

#include "common/file.h"
#include "common/result.h"
#include "node/formats/replication_point.h"

namespace redoubt {

// A small file that says that the disk holds everything that one run of the node acknowledged:
//
//   redoubt-intact 2 clean <id> <offset> <incarnation>    it shut down with its data saved there
//   redoubt-intact 2 always <id> <offset> <incarnation>   it syncs the AOF before it acknowledges,
//                                                         and the AOF reaches at least that far
//
// The point binds the mark to its data files: it vouches for none that are older, cut short or of
// another history. The incarnation binds both to the node's state file. Under `always` the offset
// is overwritten after each fsync of the AOF, but is not synced itself. After a power cut it may be
// too low, which makes it less strict and never wrong.
//
// Version 1 has no incarnation, and no point under `always`.
//
// Nodes may share a directory, and with it this file. So one whose data files do not have the usual
// names adds " of <names>", and believes no mark but its own.
//
// Invariant: it is durably gone before it ceases to be true.
// Thread: the reactor's.
class IntactMark {
 public:
  // `names` are those of the node's data files, or empty if they are the usual ones.
  explicit IntactMark(const std::string& directory, std::string_view names = "");

  // Reads and removes it: before anything is acknowledged, and before a repair drops data.
  Status TakePrevious();
  bool had_previous() const { return !previous_.empty(); }
  // If that mark vouches for the data that was loaded: the incarnation that it names, or 0.
  std::optional<uint64_t> Vouches(const ReplicationPoint& loaded, bool from_aof) const;

  // This run's, before any of the calls below.
  void set_incarnation(uint64_t incarnation) { incarnation_ = incarnation; }
  // True for as long as the file may say so.
  bool always() const { return always_; }
  // The AOF is synced up to `synced`.
  Status SetAlways(const ReplicationPoint& synced);
  void Advance(const ReplicationPoint& synced);
  Status EndAlways();
  Status SetClean(const ReplicationPoint& point);

 private:
  Status Remove();
  void Compose(std::string_view kind, const ReplicationPoint& point);

  std::string path_;
  std::string owner_;
  std::string previous_;
  uint64_t incarnation_ = 0;
  bool always_ = false;
  Fd file_;  // Under `always`.
  std::string text_;
  ReplicationPoint stated_;
};

}  // namespace redoubt
