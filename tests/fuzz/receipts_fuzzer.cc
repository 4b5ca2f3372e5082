// Whatever payloads a stream holds, the table stays sound: a snapshot of it loads as the same
// table, and resuming a session gives only whole frames. The input is a position and then the
// records.
#include "node/keyspace/journal.h"
#include "node/receipts/ledger.h"
#include "tests/fuzz/fuzzer.h"

namespace redoubt {
namespace {

void Resume(ReceiptLog& log, const SessionId& id, const SessionPosition& position) {
  const ReceiptTable::Row* row = log.table().Find(id);
  const Resumption resumption = DecideResumption(position, row, 0, row->user);
  if (resumption.verdict != Resumption::Verdict::kGoOn) return;
  REDOUBT_CHECK(resumption.position.received.number ==
                position.received.number + CountFrames(resumption.frames));
  SessionState state;
  for (std::string_view rest = resumption.frames; !rest.empty(); rest = SkipFrames(rest, 1)) {
    const SessionInput frame = ParseSessionInput(rest);
    REDOUBT_CHECK(frame.kind == SessionInput::kFrame);
    state.Apply(frame.text);
  }
  REDOUBT_CHECK(SessionState().Apply(state.Encode()));
}

}  // namespace

void Fuzz(std::string_view input) {
  SessionPosition position;
  input.remove_prefix(input.copy(reinterpret_cast<char*>(&position), sizeof(position)));
  const auto no_scripts = [](const SessionRecord&) {};
  Journal journal;
  ReceiptLog log(journal);
  if (!log.Replay(std::string(kPayloadPrefix).append(input), no_scripts))
    REDOUBT_CHECK(log.table().rows().empty());

  ReceiptLog copy(journal);
  REDOUBT_CHECK(copy.Load(log.Save(), no_scripts));
  REDOUBT_CHECK(copy.table().rows().size() == log.table().rows().size());
  size_t bytes = 0;
  for (const auto& [id, row] : log.table().rows()) {
    const ReceiptTable::Row* same = copy.table().Find(id);
    REDOUBT_CHECK(same != nullptr && same->written == row.written && same->user == row.user &&
                  same->dropped == row.dropped && same->frames == row.frames);
    REDOUBT_CHECK(row.dropped + CountFrames(row.frames) == row.written.number);
    bytes += row.frames.size();
    Resume(copy, id, position);
  }
  REDOUBT_CHECK(bytes == log.table().bytes());
}

}  // namespace redoubt
