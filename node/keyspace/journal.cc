#include "node/keyspace/journal.h"

#include "common/numbers.h"
#include "common/resp/writer.h"

namespace redoubt {

void Journal::Attach(JournalSink& sink) {
  Cut();
  sinks_.push_back(&sink);
}

void Journal::Detach(JournalSink& sink) {
  Flush();
  std::erase(sinks_, &sink);
}

void Journal::BeginCommand(int db) {
  if (in_unit()) ++unit_commands_;
  ++commands_;
  if (db < 0 || db == selected_db_) return;
  selected_db_ = db;
  NumberBuffer number;
  RespWriter(buffer_).BulkArray({"SELECT", FormatInteger(db, number)});
}

void Journal::Append(int db, Args command) {
  if (!enabled()) return;
  BeginCommand(db);
  RespWriter(buffer_).BulkArray(command);
}

void Journal::AppendEncoded(int db, std::string_view command) {
  if (!enabled()) return;
  BeginCommand(db);
  buffer_.Append(command);
}

void Journal::BeginSpan() {
  in_span_ = true;
  span_start_ = buffer_.size();
  commands_before_span_ = commands_;
}

void Journal::EndSpan() {
  if (std::exchange(in_span_, false) && commands_ - commands_before_span_ > 1)
    WrapFrom(span_start_);
}

void Journal::WrapUnit() {
  if (!in_span_) WrapFrom(unit_start_);
}

void Journal::WrapFrom(size_t start) {
  buffer_.Insert(start, "*1\r\n$5\r\nMULTI\r\n");
  buffer_.Append("*1\r\n$4\r\nEXEC\r\n");
}

void Journal::Flush() {
  constexpr size_t kKeptCapacity = 4 << 20;
  const size_t finished = in_span_ ? span_start_ : in_unit() ? unit_start_ : buffer_.size();
  if (finished == 0) return;
  span_start_ = unit_start_ = 0;
  for (JournalSink* sink : sinks_) sink->OnJournal(buffer_.view().substr(0, finished));
  buffer_.Consume(finished);
  buffer_.Trim(kKeptCapacity);
}

void Journal::Cut() {
  Flush();
  selected_db_ = -1;
}

}  // namespace redoubt
