// The journal holds the effects of commands: what they changed, written as commands that repeat the
// change exactly. It is encoded once, and each turn's worth goes to the sinks, such as the AOF and
// the replicas. A unit is all the effects of one client command, transaction or script.
//
// Invariant: a sink never gets part of a unit, and a unit of several commands is in MULTI/EXEC.
// Thread: the reactor's.
#pragma once

#include <string_view>
#include <utility>
#include <vector>

#include "common/byte_buffer.h"
#include "common/resp/request_parser.h"

namespace redoubt {

class JournalSink {
 public:
  virtual ~JournalSink() = default;
  virtual void OnJournal(std::string_view encoded) = 0;
};

class Journal {
 public:
  // A sink gets the effects from here on, starting with a SELECT. Without one nothing is encoded.
  void Attach(JournalSink& sink);
  void Detach(JournalSink& sink);
  bool enabled() const { return !sinks_.empty() && !muted_; }
  // Set while the node replays its own AOF, whose commands must not be recorded a second time.
  void SetMuted(bool muted) { muted_ = muted; }

  // `db` is -1 for a command that belongs to no database.
  void Append(int db, Args command);
  // For a request that arrived in RESP already.
  void AppendEncoded(int db, std::string_view command);

  // Units nest, and only the outermost one counts.
  void BeginUnit() {
    if (depth_++ == 0) unit_start_ = buffer_.size();
  }
  void EndUnit() {
    if (--depth_ == 0 && std::exchange(unit_commands_, 0) > 1) WrapUnit();
  }
  // A span makes one transaction of all that is added until it ends, which may be many units. It
  // begins and ends outside any unit. EndSpan does nothing if there is no span.
  void BeginSpan();
  void EndSpan();
  // How many commands were ever added.
  uint64_t commands() const { return commands_; }
  int selected_db() const { return selected_db_; }
  bool in_unit() const { return depth_ > 0; }
  bool in_nested_unit() const { return depth_ > 1; }
  // True if the open unit or span has effects, which the data shows and no sink has yet.
  bool unit_has_effects() const {
    return unit_commands_ > 0 || (in_span_ && commands_ > commands_before_span_);
  }

  // Hands the finished units to the sinks. It runs in every turn before replies are released;
  // call it too before reading an offset.
  void Flush();
  // Flushes, and repeats the SELECT: a snapshot taken here can be followed by the journal. Not
  // while unit_has_effects().
  void Cut();

 private:
  void BeginCommand(int db);
  void WrapUnit();
  void WrapFrom(size_t start);

  std::vector<JournalSink*> sinks_;
  ByteBuffer buffer_;
  int selected_db_ = -1;
  bool muted_ = false;
  int depth_ = 0;
  size_t unit_start_ = 0;
  size_t unit_commands_ = 0;
  uint64_t commands_ = 0;
  bool in_span_ = false;
  size_t span_start_ = 0;
  uint64_t commands_before_span_ = 0;
};

}  // namespace redoubt
