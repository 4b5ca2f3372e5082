// Keeps the table of receipts, and carries its changes through the journal and snapshots.
//
// Invariant: a receipt is in the same transaction of the journal as the writes that it tells of.
// Thread: the reactor's.
#pragma once

#include <string>
#include <vector>

#include "node/receipts/receipt_table.h"

namespace redoubt {

class Journal;

class ReceiptLog {
 public:
  using Payloads = std::vector<std::string>;
  using OnScript = FunctionRef<void(const SessionRecord&)>;

  explicit ReceiptLog(Journal& journal) : journal_(journal) {}

  const ReceiptTable& table() const { return table_; }

  // On a master. All effects and records between these two form one transaction, which may serve
  // the requests of many sessions. Each does nothing if it is called twice.
  void BeginWrites();
  void EndWrites();
  // This and Confirm give the bytes of frames that the session's row now holds.
  size_t Add(const Receipt& receipt);
  // Replicas learn of a confirmation from the session's next receipt. They are told at once only
  // if that frees much memory, and `may_append` allows it.
  size_t Confirm(const SessionId& id, uint64_t number, bool may_append);
  void Remove(const SessionId& id);
  void AddScript(SessionRecord::Kind kind, std::string_view source);

  // Applies a payload from a master's stream or an AOF. If it is malformed, the table is emptied,
  // since to forget a session is safe and to miss a receipt is not, and the result is false.
  bool Replay(std::string_view payload, OnScript on_script);

  // For a snapshot. Load replaces the table, and treats a malformed payload as Replay does.
  Payloads Save() const;
  bool Load(const Payloads& payloads, OnScript on_script);
  // Adds a record to what Save gave.
  static void AddTo(Payloads& payloads, const SessionRecord& record);

 private:
  void Append(const SessionRecord& record);
  void AppendPending();

  Journal& journal_;
  ReceiptTable table_;
  std::string pending_;
  bool writing_ = false;
};

}  // namespace redoubt
