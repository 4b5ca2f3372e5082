// Remembers which replies must wait for replicas. The bytes stay in their connections; this holds
// one mark for each connection and turn.
//
// Invariant: marks are released in the order held, and none before its offset is acknowledged.
// Thread: the reactor's.
#pragma once

#include <cstdint>
#include <deque>

#include "common/function_ref.h"
#include "replication/psync/backlog.h"

namespace redoubt {

class ReplyBarrier {
 public:
  struct Mark {
    uint64_t client = 0;
    // The client's output up to here may reveal the stream up to `offset`.
    uint64_t position = 0;
    ReplOffset offset = 0;
  };
  using Visitor = FunctionRef<void(const Mark&)>;

  // `mark.offset` is never lower than that of a mark that is still held.
  void Hold(const Mark& mark) { held_.push_back(mark); }

  void Release(ReplOffset acknowledged, Visitor release) {
    for (; !held_.empty() && held_.front().offset <= acknowledged; held_.pop_front()) {
      release(held_.front());
    }
  }

  // Gives up on every mark.
  void Abandon(Visitor abandon) { Release(UINT64_MAX, abandon); }

  bool empty() const { return held_.empty(); }

 private:
  std::deque<Mark> held_;  // Oldest first.
};

}  // namespace redoubt
