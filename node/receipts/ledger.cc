#include "node/receipts/ledger.h"

#include <algorithm>
#include <utility>

#include "node/receipts/session_rules.h"

namespace redoubt {

SessionLedger::SessionLedger(ReceiptLog& log, const SessionId& id, const Resumption& resumption)
    : log_(log),
      id_(id),
      generation_(resumption.position.generation),
      resumed_at_(resumption.position.answered),
      sent_before_(resumption.position.sent),
      registered_(resumption.position.registered != 0),
      offset_(resumption.position.settled),
      settled_(offset_),
      framed_offset_(resumed_at_),
      last_(resumption.position.received.number),
      // The client sends nothing before it has the first frame, so any request confirms that.
      confirmed_(last_ + 1) {
  if (registered_) Flag(FrameHeader::kRegistered);
  if (const ReceiptTable::Row* row = log.table().Find(id)) row_bytes_ = row->frames.size();
}

bool SessionLedger::AdmitWrite(size_t open_bytes, size_t max_unconfirmed, std::string_view user) {
  if (!registered_) [[unlikely]] {
    registered_ = true;
    log_.Add({.id = id_, .user = user});
    Flag(FrameHeader::kRegistered);
    if (Enforced(SessionRule::kRegisterBeforeWrite)) return AwaitConfirmation(last_ + 1);
  }
  if (confirmed_ < awaited_) return AwaitConfirmation(awaited_);
  const size_t framed_bytes = confirmed_ < last_ ? row_bytes_ + kept_.size() : 0;
  return framed_bytes + open_bytes < max_unconfirmed ||
         AwaitConfirmation(open_bytes > 0 ? last_ + 1 : last_);
}

bool SessionLedger::AwaitConfirmation(uint64_t number) {
  awaited_ = number;
  if (asked_ < number) Flag(FrameHeader::kConfirmNow);
  return false;
}

void SessionLedger::Advance(size_t bytes, bool in_transaction) {
  // A request may block and be answered within one frame, and the flag must not pass to the next.
  flags_ = static_cast<uint8_t>(flags_ & ~FrameHeader::kBlocked);
  offset_ += bytes;
  if (!in_transaction) settled_ = offset_;
}

void SessionLedger::EndFrame(ByteBuffer& out, size_t start, std::string_view changes,
                             std::string_view user) {
  const size_t reply_bytes = out.size() - start;
  // Asking in good time lets a long pipeline of writes go on without a wait.
  if (wrote() && row_bytes_ + kept_.size() + reply_bytes >= kMaxUnconfirmedBytes / 2)
    Flag(FrameHeader::kConfirmNow);
  framed_offset_ = std::max(offset_, resumed_at_);
  const FrameHeader header{.flags = std::exchange(flags_, 0),
                           .change_bytes = static_cast<uint32_t>(changes.size()),
                           .reply_bytes = reply_bytes,
                           .answered = framed_offset_,
                           .settled = settled_};
  if (!changes.empty()) out.Insert(start, changes);
  out.Insert(start, {reinterpret_cast<const char*>(&header), sizeof(header)});
  ++last_;
  if (header.has(FrameHeader::kConfirmNow)) asked_ = last_;

  const bool secret = std::exchange(secret_, false);
  if (header.has(FrameHeader::kWrote)) {
    AddReceipt(out.view().substr(start), secret, user);
  } else if (registered_ && last_ > confirmed_) {
    Keep(out.view().substr(start), secret);
  }
}

void SessionLedger::Keep(std::string_view frame, bool secret) {
  if (secret || kept_.size() + frame.size() > kMaxUnconfirmedBytes) {
    DropKept();
    awaited_ = last_;
  } else if (Enforced(SessionRule::kReceiptKeepsReads)) {
    kept_.Append(frame);
    ++kept_count_;
  }
}

void SessionLedger::AddReceipt(std::string_view frame, bool secret, std::string_view user) {
  Receipt receipt{id_, {generation_, last_}, confirmed_, user, frame};
  if (secret || frame.size() > kMaxReceiptFrameBytes) {
    receipt.frames = {};
    awaited_ = last_;
  } else if (!kept_.empty()) {
    kept_.Append(frame);
    receipt.frames = kept_.view();
  }
  row_bytes_ = log_.Add(receipt);
  DropKept();
}

void SessionLedger::DropKept() {
  constexpr size_t kKeptCapacity = 16 << 10;
  kept_.Clear();
  kept_.Trim(kKeptCapacity);
  kept_count_ = 0;
}

bool SessionLedger::Confirm(uint64_t number, bool may_append) {
  number = std::min(number, last_);
  if (row_bytes_ > 0) row_bytes_ = log_.Confirm(id_, number, may_append);
  if (number <= confirmed_) return false;
  confirmed_ = number;
  if (const uint64_t unconfirmed = last_ - number; unconfirmed < kept_count_) {
    kept_.Consume(kept_.size() - SkipFrames(kept_.view(), kept_count_ - unconfirmed).size());
    kept_count_ = unconfirmed;
  }
  return true;
}

}  // namespace redoubt
