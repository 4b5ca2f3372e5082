// The history that this node's data belongs to: the stream's ids, its offset and its backlog.
//
// Invariant: two nodes at the same id and offset hold the same data. So a node takes a new id
// before it appends anything of its own to a history that another may continue.
// Thread: the reactor's.
#pragma once

#include <string>
#include <string_view>

#include "replication/psync/backlog.h"

namespace redoubt {

class ReplicationStream {
 public:
  static constexpr size_t kIdDigits = 40;
  static bool IsId(std::string_view text);
  static std::string NewId();

  // While it is false nobody needs the stream, changes are not recorded, and the id means nothing.
  bool active() const { return active_; }
  const std::string& id() const { return id_; }
  ReplOffset offset() const { return backlog_.end(); }
  // The history that this one branched from, if any, and how much of it the two share.
  const std::string& parent_id() const { return parent_id_; }
  ReplOffset branch_offset() const { return branch_offset_; }

  Backlog& backlog() { return backlog_; }
  const Backlog& backlog() const { return backlog_; }

  // Whether the backlog brings a replica at this point up to date.
  bool CanContinue(std::string_view id, ReplOffset offset) const;

  // The data has been replaced by that of history `id` at `offset`, as after a full sync.
  void StartAt(std::string id, ReplOffset offset);
  // The same history goes on under another id, as after a promotion.
  void Branch(std::string id);
  // Begins a new history, from which no replica can continue by a partial resync.
  // Links that are open may go on reading.
  void StartAfresh();
  void Deactivate();

 private:
  bool active_ = false;
  std::string id_ = NewId();
  std::string parent_id_;
  ReplOffset branch_offset_ = 0;
  Backlog backlog_;
};

}  // namespace redoubt
