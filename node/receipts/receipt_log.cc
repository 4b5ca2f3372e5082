#include "node/receipts/receipt_log.h"

#include <algorithm>

#include "node/keyspace/journal.h"
#include "node/receipts/session_rules.h"

namespace redoubt {

void ReceiptLog::BeginWrites() {
  if (!std::exchange(writing_, true) && Enforced(SessionRule::kReceiptWithWrites))
    journal_.BeginSpan();
}

void ReceiptLog::EndWrites() {
  if (!std::exchange(writing_, false)) return;
  AppendPending();
  journal_.EndSpan();
}

size_t ReceiptLog::Add(const Receipt& receipt) {
  Append({.receipt = receipt});
  return table_.Apply(receipt).frames.size();
}

size_t ReceiptLog::Confirm(const SessionId& id, uint64_t number, bool may_append) {
  constexpr size_t kWorthTelling = 4 << 10;
  const size_t before = table_.bytes();
  const ReceiptTable::Row* row = table_.Confirm(id, number);
  if (row == nullptr) return 0;
  if (may_append && before - table_.bytes() >= kWorthTelling)
    Append({.receipt = {id, row->written, number, row->user}});
  return row->frames.size();
}

void ReceiptLog::Remove(const SessionId& id) {
  if (table_.Find(id) == nullptr) return;
  Append({.kind = SessionRecord::Kind::kEnd, .receipt = {id}});
  table_.Remove(id);
}

void ReceiptLog::AddScript(SessionRecord::Kind kind, std::string_view source) {
  Append({.kind = kind, .script = source});
}

void ReceiptLog::Append(const SessionRecord& record) {
  if (!journal_.enabled()) return;
  EncodeRecord(pending_, record);
  if (!writing_ || pending_.size() >= kFullPayloadBytes) AppendPending();
}

void ReceiptLog::AppendPending() {
  if (pending_.empty()) return;
  const std::string_view command[] = {"PING", pending_};
  journal_.Append(-1, command);
  pending_.clear();
  if (pending_.capacity() > 2 * kFullPayloadBytes) pending_.shrink_to_fit();
}

bool ReceiptLog::Replay(std::string_view payload, OnScript on_script) {
  const bool whole = ForEachRecord(payload, [&](const SessionRecord& record) {
    if (record.kind == SessionRecord::Kind::kReceipt) {
      table_.Apply(record.receipt);
    } else if (record.kind == SessionRecord::Kind::kEnd) {
      table_.Remove(record.receipt.id);
    } else {
      on_script(record);
    }
  });
  if (!whole) table_.Clear();
  return whole;
}

ReceiptLog::Payloads ReceiptLog::Save() const {
  Payloads payloads;
  for (const auto& [id, row] : table_.rows())
    AddTo(payloads, {.receipt = {id, row.written, row.dropped, row.user, row.frames}});
  return payloads;
}

void ReceiptLog::AddTo(Payloads& payloads, const SessionRecord& record) {
  if (payloads.empty() || payloads.back().size() >= kFullPayloadBytes) payloads.emplace_back();
  EncodeRecord(payloads.back(), record);
}

bool ReceiptLog::Load(const Payloads& payloads, OnScript on_script) {
  if (!Enforced(SessionRule::kSnapshotReplacesReceipts)) return true;
  table_.Clear();
  return std::ranges::all_of(
      payloads, [&](const std::string& payload) { return Replay(payload, on_script); });
}

}  // namespace redoubt
