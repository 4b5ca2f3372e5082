#include "node/receipts/records.h"

namespace redoubt {
namespace {

using RecordKind = SessionRecord::Kind;

// Far more than a session can reach, and so small that adding to it cannot overflow.
constexpr uint64_t kMaxRecordNumber = uint64_t{1} << 62;

char* PutVarint(char* at, uint64_t value) {
  for (; value >= 0x80; value >>= 7) *at++ = static_cast<char>(value | 0x80);
  *at++ = static_cast<char>(value);
  return at;
}

class RecordReader {
 public:
  explicit RecordReader(std::string_view input) : input_(input) {}

  bool ok() const { return ok_; }
  bool at_end() const { return input_.empty(); }

  std::string_view Bytes(uint64_t count) {
    ok_ &= count <= input_.size();
    const std::string_view bytes = input_.substr(0, ok_ ? count : 0);
    input_.remove_prefix(bytes.size());
    return bytes;
  }

  uint64_t Varint() {
    uint64_t value = 0;
    for (int shift = 0; shift < 63 && !at_end(); shift += 7) {
      const auto byte = static_cast<uint8_t>(input_[0]);
      input_.remove_prefix(1);
      value |= static_cast<uint64_t>(byte & 0x7f) << shift;
      if (byte >= 0x80) continue;
      ok_ &= value <= kMaxRecordNumber;
      return value;
    }
    ok_ = false;
    return 0;
  }

  SessionId Id() {
    SessionId id;
    Bytes(sizeof(id)).copy(reinterpret_cast<char*>(&id), sizeof(id));
    return id;
  }

 private:
  std::string_view input_;
  bool ok_ = true;
};

bool AreWholeFrames(std::string_view frames, uint64_t at_most) {
  for (; !frames.empty(); --at_most) {
    const SessionInput frame = ParseSessionInput(frames);
    if (at_most == 0 || frame.kind != SessionInput::kFrame ||
        frame.header.frame_bytes() > frames.size())
      return false;
    frames.remove_prefix(frame.header.frame_bytes());
  }
  return true;
}

bool ReadReceipt(RecordReader& in, Receipt& receipt) {
  receipt.id = in.Id();
  receipt.written.generation = in.Varint();
  receipt.written.number = in.Varint();
  receipt.confirmed = in.Varint();
  const uint64_t user_bytes = in.Varint();
  const uint64_t frame_bytes = in.Varint();
  receipt.user = in.Bytes(user_bytes);
  receipt.frames = in.Bytes(frame_bytes);
  return AreWholeFrames(receipt.frames, receipt.written.number);
}

bool ReadRecord(RecordReader& in, SessionRecord& record) {
  record.kind = static_cast<RecordKind>(in.Bytes(1)[0]);
  switch (record.kind) {
    case RecordKind::kReceipt:
      return ReadReceipt(in, record.receipt);
    case RecordKind::kEnd:
      record.receipt.id = in.Id();
      return true;
    case RecordKind::kLoadedScript:
    case RecordKind::kPassingScript:
    case RecordKind::kScriptFlush:
      record.script = in.Bytes(in.Varint());
      return true;
  }
  return false;
}

uint64_t SizeOfFirstFrame(std::string_view frames) {
  FrameHeader header;
  std::memcpy(&header, frames.data(), sizeof(header));
  return header.frame_bytes();
}

}  // namespace

void EncodeRecord(std::string& payload, const SessionRecord& record) {
  if (payload.empty()) payload = kPayloadPrefix;
  const Receipt& receipt = record.receipt;
  char head[80];
  char* at = head;
  *at++ = static_cast<char>(record.kind);
  if (record.kind == RecordKind::kReceipt || record.kind == RecordKind::kEnd) {
    std::memcpy(at, &receipt.id, sizeof(receipt.id));
    at += sizeof(receipt.id);
  } else {
    at = PutVarint(at, record.script.size());
  }
  if (record.kind != RecordKind::kReceipt) {
    payload.append(head, at - head).append(record.script);
    return;
  }
  for (const uint64_t number : {receipt.written.generation, receipt.written.number,
                                receipt.confirmed, receipt.user.size(), receipt.frames.size()})
    at = PutVarint(at, number);
  payload.append(head, at - head).append(receipt.user).append(receipt.frames);
}

bool ForEachRecord(std::string_view payload, FunctionRef<void(const SessionRecord&)> visit) {
  if (!payload.starts_with(kPayloadPrefix)) return false;
  for (RecordReader in(payload.substr(kPayloadPrefix.size())); !in.at_end();) {
    SessionRecord record;
    if (!ReadRecord(in, record) || !in.ok()) return false;
    visit(record);
  }
  return true;
}

uint64_t CountFrames(std::string_view frames) {
  uint64_t count = 0;
  for (; !frames.empty(); ++count) frames.remove_prefix(SizeOfFirstFrame(frames));
  return count;
}

std::string_view SkipFrames(std::string_view frames, uint64_t count) {
  for (; count > 0 && !frames.empty(); --count) frames.remove_prefix(SizeOfFirstFrame(frames));
  return frames;
}

}  // namespace redoubt
