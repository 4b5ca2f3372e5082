#include "common/resp/session_protocol.h"

#include <algorithm>

#include "common/numbers.h"
#include "common/resp/writer.h"

namespace redoubt {
namespace {

constexpr size_t kMaxSessionLineBytes = 4096;
// So that the sum of a frame's sizes cannot overflow.
constexpr uint64_t kMaxFrameReplyBytes = uint64_t{1} << 48;
constexpr uint32_t kRemovedValue = UINT32_MAX;

SessionInput ParseSessionLine(std::string_view input) {
  const size_t end = input.substr(0, kMaxSessionLineBytes).find("\r\n");
  if (end == std::string_view::npos) {
    return {input.size() < kMaxSessionLineBytes ? SessionInput::kIncomplete
                                                : SessionInput::kMalformed};
  }
  return {.kind = input[0] == '+' ? SessionInput::kOk : SessionInput::kRefusal,
          .bytes = end + 2,
          .text = input.substr(1, end - 1)};
}

}  // namespace

SessionInput ParseSessionInput(std::string_view input) {
  if (input.empty()) return {};
  if (input[0] != FrameHeader::kMagic) [[unlikely]] {
    return input[0] == '+' || input[0] == '-' ? ParseSessionLine(input)
                                              : SessionInput{SessionInput::kMalformed};
  }
  if (input.size() < sizeof(FrameHeader)) return {};
  SessionInput frame;
  std::memcpy(&frame.header, input.data(), sizeof(FrameHeader));
  if (frame.header.reply_bytes > kMaxFrameReplyBytes ||
      frame.header.settled > frame.header.answered)
    return {SessionInput::kMalformed};
  if (input.size() < frame.header.head_bytes()) return {};
  frame.kind = SessionInput::kFrame;
  frame.bytes = frame.header.head_bytes();
  frame.text = input.substr(sizeof(FrameHeader), frame.header.change_bytes);
  return frame;
}

void SessionState::EncodeChange(std::string& out, std::string_view name,
                                std::optional<std::string_view> value) {
  const uint32_t sizes[] = {static_cast<uint32_t>(name.size()),
                            value ? static_cast<uint32_t>(value->size()) : kRemovedValue};
  out.append(reinterpret_cast<const char*>(sizes), sizeof(sizes));
  out.append(name).append(value.value_or(""));
}

bool SessionState::Apply(std::string_view changes) {
  while (!changes.empty()) {
    uint32_t sizes[2];
    if (changes.size() < sizeof(sizes)) return false;
    std::memcpy(sizes, changes.data(), sizeof(sizes));
    changes.remove_prefix(sizeof(sizes));
    const bool removed = sizes[1] == kRemovedValue;
    const size_t total = size_t{sizes[0]} + (removed ? 0 : sizes[1]);
    if (changes.size() < total) return false;
    const std::string_view name = changes.substr(0, sizes[0]);
    if (const auto old = values_.find(name); old != values_.end()) {
      bytes_ -= name.size() + old->second.size();
      values_.erase(old);
    }
    if (!removed) {
      values_.emplace(name, changes.substr(sizes[0], sizes[1]));
      bytes_ += total;
    }
    changes.remove_prefix(total);
  }
  return true;
}

std::string SessionState::Encode() const {
  std::string changes;
  for (const auto& [name, value] : values_) {
    if (name != kPassword) EncodeChange(changes, name, value);
  }
  return changes;
}

const std::string* SessionState::Find(std::string_view name) const {
  const auto found = values_.find(name);
  return found != values_.end() ? &found->second : nullptr;
}

bool SessionState::subscribed() const {
  const auto first = values_.lower_bound(kSubscription);
  return first != values_.end() && first->first.starts_with(kSubscription);
}

void SessionClient::WritePeer(ByteBuffer& out, std::string_view peer) {
  RespWriter(out).BulkArray({"SESSION", "PEER", peer});
}

void SessionClient::WriteAttach(ByteBuffer& out, std::string_view peer, int64_t now_millis) {
  attached_ = false;
  ++position_.generation;
  position_.blocked_millis = std::max<int64_t>(now_millis - blocked_since_.value_or(now_millis), 0);
  confirmed_ = position_.received.number;
  WritePeer(out, peer);
  const std::string* user = state_.Find(SessionState::kUser);
  const std::string* password = state_.Find(SessionState::kPassword);
  if (user != nullptr && password != nullptr) RespWriter(out).BulkArray({"AUTH", *user, *password});
  RespWriter(out).BulkArray({"SESSION",
                             "ATTACH",
                             {token_, kTokenBytes},
                             {reinterpret_cast<const char*>(&position_), sizeof(position_)},
                             state_.Encode()});
}

bool SessionClient::Accept(const SessionInput& frame, int64_t now_millis) {
  const FrameHeader& header = frame.header;
  if (header.answered < position_.answered || header.answered > position_.sent ||
      header.settled < position_.settled)
    return false;
  if (!frame.text.empty() && !state_.Apply(frame.text)) return false;
  if (header.answered != position_.answered) blocked_since_.reset();
  position_.answered = header.answered;
  position_.settled = header.settled;
  ++position_.received.number;
  if (header.has(FrameHeader::kAttached)) {
    attached_ = true;
    position_.received.generation = position_.generation;
  }
  if (header.has(FrameHeader::kRegistered)) position_.registered = 1;
  if (header.has(FrameHeader::kWrote)) position_.written = position_.received;
  if (header.has(FrameHeader::kBlocked) && !blocked_since_) blocked_since_ = now_millis;
  return true;
}

void SessionClient::WriteConfirm(ByteBuffer& out) {
  if (!attached_ || confirmed_ == position_.received.number) return;
  confirmed_ = position_.received.number;
  out.Append("*3\r\n$7\r\nSESSION\r\n$7\r\nCONFIRM\r\n");
  NumberBuffer number;
  RespWriter(out).Bulk(FormatInteger(static_cast<int64_t>(confirmed_), number));
}

}  // namespace redoubt
