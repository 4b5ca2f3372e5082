// For each session that may write: its last write, and the replies up to it that its client may
// lack. It is part of the replicated data, on a master and on its replicas alike.
#pragma once

#include <string>
#include <unordered_map>

#include "node/receipts/records.h"

namespace redoubt {

class ReceiptTable {
 public:
  struct Row {
    FrameId written;
    std::string user;
    // The frames after number `dropped`, up to `written`.
    uint64_t dropped = 0;
    std::string frames;
  };
  using Rows = std::unordered_map<SessionId, Row, SessionId::Hash>;

  const Row& Apply(const Receipt& receipt);
  // Drops the frames up to that number. Null if there is no such row.
  const Row* Confirm(const SessionId& id, uint64_t number);
  void Remove(const SessionId& id);
  void Clear();

  const Row* Find(const SessionId& id) const;
  const Rows& rows() const { return rows_; }
  // Of all rows' frames.
  size_t bytes() const { return bytes_; }

 private:
  void DropUpTo(Row& row, uint64_t number);

  Rows rows_;
  size_t bytes_ = 0;
};

}  // namespace redoubt
