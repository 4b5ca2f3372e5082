#include "node/receipts/receipt_table.h"

#include <algorithm>

namespace redoubt {

const ReceiptTable::Row& ReceiptTable::Apply(const Receipt& receipt) {
  Row& row = rows_[receipt.id];
  const FrameId before{receipt.written.generation,
                       receipt.written.number - CountFrames(receipt.frames)};
  if (before != row.written) {
    DropUpTo(row, row.written.number);
    row.dropped = before.number;
  }
  row.written = receipt.written;
  if (row.user != receipt.user) row.user = receipt.user;
  row.frames.append(receipt.frames);
  bytes_ += receipt.frames.size();
  DropUpTo(row, receipt.confirmed);
  return row;
}

const ReceiptTable::Row* ReceiptTable::Confirm(const SessionId& id, uint64_t number) {
  const auto found = rows_.find(id);
  if (found == rows_.end()) return nullptr;
  DropUpTo(found->second, number);
  return &found->second;
}

void ReceiptTable::DropUpTo(Row& row, uint64_t number) {
  constexpr size_t kKeptCapacity = 1024;
  number = std::min(number, row.written.number);
  if (number <= row.dropped) return;
  const size_t gone = row.frames.size() - SkipFrames(row.frames, number - row.dropped).size();
  row.frames.erase(0, gone);
  row.dropped = number;
  bytes_ -= gone;
  if (row.frames.capacity() > std::max(kKeptCapacity, 4 * row.frames.size()))
    row.frames.shrink_to_fit();
}

void ReceiptTable::Remove(const SessionId& id) {
  if (const auto removed = rows_.extract(id)) bytes_ -= removed.mapped().frames.size();
}

void ReceiptTable::Clear() {
  rows_.clear();
  bytes_ = 0;
}

const ReceiptTable::Row* ReceiptTable::Find(const SessionId& id) const {
  const auto found = rows_.find(id);
  return found != rows_.end() ? &found->second : nullptr;
}

}  // namespace redoubt
