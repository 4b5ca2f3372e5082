// Remembers which replies must wait for replicas. The bytes stay in their connections; this holds
// one mark for each connection and turn.
//
// Invariant: marks are released in the order held, and none before its offset is acknowledged and a
// lease covers its time.
// Thread: the reactor's.
#pragma once

#include <cstdint>
#include <deque>

#include "common/clock.h"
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
    MonoTime ran_at{};  // Its commands had all run by then.
  };
  using Visitor = FunctionRef<void(const Mark&)>;

  // Neither `mark.offset` nor `mark.ran_at` is ever lower than that of a mark that is still held.
  void Hold(const Mark& mark) { held_.push_back(mark); }

  void Release(ReplOffset acknowledged, MonoTime ran_before, Visitor release) {
    for (; !held_.empty(); held_.pop_front()) {
      const Mark& mark = held_.front();
      if (mark.offset > acknowledged || mark.ran_at >= ran_before) return;
      release(mark);
    }
  }

  // Gives up on every mark.
  void Abandon(Visitor abandon) { Release(UINT64_MAX, MonoTime::max(), abandon); }

  bool empty() const { return held_.empty(); }
  const Mark& oldest() const { return held_.front(); }

 private:
  std::deque<Mark> held_;  // Oldest first.
};

}  // namespace redoubt
