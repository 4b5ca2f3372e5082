// A master's account of one attached session. It cuts the replies into frames, keeps those that are
// unconfirmed, and puts them into a receipt with the next write.
//
// Invariant: when a write is admitted, every frame before it is either confirmed or kept.
#pragma once

#include <string_view>

#include "common/byte_buffer.h"
#include "node/receipts/receipt_log.h"
#include "node/receipts/resumption.h"

namespace redoubt {

class SessionLedger {
 public:
  // With this much unconfirmed, the next write waits.
  static constexpr size_t kMaxUnconfirmedBytes = 64 << 10;
  // Replicas limit the size of a command, so a receipt leaves a larger frame out.
  static constexpr size_t kMaxReceiptFrameBytes = 256 << 20;

  // The first frame that it ends has kAttached.
  SessionLedger(ReceiptLog& log, const SessionId& id, const Resumption& resumption);

  const SessionId& id() const { return id_; }
  bool registered() const { return registered_; }

  // Whether the next request is part of an open MULTI, and the client has its reply already.
  bool is_requeued() const { return offset_ < resumed_at_; }
  // Whether it is the first request that had no reply when the session attached.
  bool is_first_unanswered() const { return offset_ == resumed_at_; }
  // Whether an earlier connection may have run it, though without a write.
  bool is_resent() const { return offset_ < sent_before_; }

  // Asked before a request that may write. `open_bytes` are the replies since the last frame. If
  // the answer is false, end the frame, and ask again after a confirmation. The first call adds the
  // session to the table.
  bool AdmitWrite(size_t open_bytes, size_t max_unconfirmed, std::string_view user);
  // A request of that size has been answered.
  void Advance(size_t bytes, bool in_transaction);
  // The frame that is open gets this flag. With kWrote, end it before the log's EndWrites.
  void Flag(FrameHeader::Flag flag) { flags_ |= flag; }
  bool wrote() const { return (flags_ & FrameHeader::kWrote) != 0; }
  // The frame that is open must never be in a receipt. End it before the next request.
  void MarkSecret() { secret_ = true; }
  bool secret() const { return secret_; }

  // Whether a frame is due even without replies or changes.
  bool has_news() const { return flags_ != 0 || offset_ > framed_offset_; }
  // Makes a frame of the replies in `out` from `start` on.
  void EndFrame(ByteBuffer& out, size_t start, std::string_view changes, std::string_view user);
  // True if it is news. `may_append` is as for the log.
  bool Confirm(uint64_t number, bool may_append);

 private:
  bool AwaitConfirmation(uint64_t number);
  void Keep(std::string_view frame, bool secret);
  void AddReceipt(std::string_view frame, bool secret, std::string_view user);
  void DropKept();

  ReceiptLog& log_;
  const SessionId id_;
  const uint64_t generation_;
  const uint64_t resumed_at_;
  const uint64_t sent_before_;
  bool registered_;
  bool secret_ = false;
  uint8_t flags_ = FrameHeader::kAttached;

  // Offsets in the requests: of the next one, and the two that the last frame told.
  uint64_t offset_;
  uint64_t settled_;
  uint64_t framed_offset_;

  // Numbers of frames: the last, the last confirmed, the one whose confirmation the next write
  // needs, and the last that had kConfirmNow.
  uint64_t last_;
  uint64_t confirmed_;
  uint64_t awaited_ = 0;
  uint64_t asked_ = 0;

  // The last `kept_count_` frames, which are unconfirmed and in no receipt yet.
  ByteBuffer kept_;
  uint64_t kept_count_ = 0;
  size_t row_bytes_ = 0;
};

}  // namespace redoubt
