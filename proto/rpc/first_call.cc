#include "proto/rpc/first_call.h"

#include <nghttp2/nghttp2.h>

#include <memory>

#include "common/base64.h"

namespace redoubt {
namespace {

constexpr size_t kFrameHeadBytes = 9;
constexpr size_t kPriorityBytes = 5;
constexpr size_t kBytesCountedPerHeader = 32;
constexpr size_t kMaxRefusalBytes = 1024;

struct Http2Frame {
  uint8_t type = 0;
  uint8_t flags = 0;
  uint32_t stream = 0;
  std::string_view payload;
};

uint32_t FromBigEndian(std::string_view bytes) {
  uint32_t value = 0;
  for (const char byte : bytes) value = value << 8 | static_cast<uint8_t>(byte);
  return value;
}

std::string ToBigEndian(uint32_t value) {
  std::string bytes;
  for (const int shift : {24, 16, 8, 0}) bytes += static_cast<char>(value >> shift);
  return bytes;
}

std::optional<Http2Frame> TakeFrame(std::string_view& input) {
  if (input.size() < kFrameHeadBytes) return std::nullopt;
  const size_t length = FromBigEndian(input.substr(0, 3));
  if (input.size() < kFrameHeadBytes + length) return std::nullopt;
  const Http2Frame frame{static_cast<uint8_t>(input[3]), static_cast<uint8_t>(input[4]),
                         FromBigEndian(input.substr(5, 4)) & INT32_MAX,
                         input.substr(kFrameHeadBytes, length)};
  input.remove_prefix(kFrameHeadBytes + length);
  return frame;
}

std::string EncodeFrame(const Http2Frame& frame) {
  const auto length = static_cast<uint32_t>(frame.payload.size());
  return fmt::format("{}{}{}{}", ToBigEndian(length << 8 | frame.type),
                     static_cast<char>(frame.flags), ToBigEndian(frame.stream), frame.payload);
}

// Without the padding and the priority that may surround it.
Result<std::string_view> HeaderFragmentOf(const Http2Frame& frame) {
  const bool padded = (frame.flags & NGHTTP2_FLAG_PADDED) != 0;
  const bool prioritized = (frame.flags & NGHTTP2_FLAG_PRIORITY) != 0;
  const size_t before = (padded ? 1 : 0) + (prioritized ? kPriorityBytes : 0);
  const size_t after = padded ? FromBigEndian(frame.payload.substr(0, 1)) : 0;
  if (before + after > frame.payload.size()) return Error("a HEADERS frame is too short");
  return frame.payload.substr(before, frame.payload.size() - before - after);
}

std::string_view TextOfField(const uint8_t* bytes, size_t size) {
  return {reinterpret_cast<const char*>(bytes), size};
}

nghttp2_nv MakeField(std::string_view name, std::string_view value) {
  const auto bytes = [](std::string_view text) {
    return reinterpret_cast<uint8_t*>(const_cast<char*>(text.data()));
  };
  return {bytes(name), bytes(value), name.size(), value.size(), NGHTTP2_NV_FLAG_NO_INDEX};
}

std::string PercentEncoded(std::string_view text) {
  std::string encoded;
  for (const char c : text) {
    const bool plain = c >= ' ' && c <= '~' && c != '%';
    encoded += plain ? std::string(1, c) : fmt::format("%{:02X}", static_cast<uint8_t>(c));
  }
  return encoded;
}

std::string GoAwayFrame(uint32_t last_stream, uint32_t error, std::string_view message) {
  const std::string payload = ToBigEndian(last_stream) + ToBigEndian(error) + std::string(message);
  return EncodeFrame({.type = NGHTTP2_GOAWAY, .payload = payload});
}

}  // namespace

Result<std::optional<FirstCall>> FirstCall::Find(std::string_view input) {
  constexpr std::string_view kPreface = NGHTTP2_CLIENT_MAGIC;
  std::string_view rest = input.substr(0, kMaxInputBytes);
  const std::string_view start = rest.substr(0, kPreface.size());
  if (!kPreface.starts_with(start)) return Error("this port speaks gRPC");
  rest.remove_prefix(start.size());

  FirstCall call;
  while (const std::optional<Http2Frame> frame = TakeFrame(rest)) {
    if (call.stream != 0) {
      if (frame->type != NGHTTP2_CONTINUATION || frame->stream != call.stream)
        return Error("a call's headers were interrupted");
      call.header_block += frame->payload;
    } else if (frame->type == NGHTTP2_HEADERS && frame->stream % 2 == 1) {
      call.stream = frame->stream;
      REDOUBT_TRY_ASSIGN(call.header_block, HeaderFragmentOf(*frame));
    } else if (frame->type == NGHTTP2_HEADERS || frame->type == NGHTTP2_CONTINUATION ||
               frame->type == NGHTTP2_DATA || frame->type == NGHTTP2_PUSH_PROMISE) {
      return Error("a frame belongs to no call");
    } else {
      continue;
    }
    if ((frame->flags & NGHTTP2_FLAG_END_HEADERS) != 0) return std::optional(std::move(call));
  }
  if (input.size() < kMaxInputBytes) return std::optional<FirstCall>();
  return Error("a call's headers must end within the first {} bytes", kMaxInputBytes);
}

Result<FirstCall::Headers> FirstCall::Decode() const {
  nghttp2_hd_inflater* inflater = nullptr;
  REDOUBT_CHECK(nghttp2_hd_inflate_new(&inflater) == 0);
  const std::unique_ptr<nghttp2_hd_inflater, decltype(&nghttp2_hd_inflate_del)> owner(
      inflater, nghttp2_hd_inflate_del);
  Headers headers;
  std::string_view rest = header_block;
  for (size_t total = 0;;) {
    nghttp2_nv field{};
    int state = 0;
    const ssize_t used = nghttp2_hd_inflate_hd2(
        inflater, &field, &state, reinterpret_cast<const uint8_t*>(rest.data()), rest.size(), 1);
    if (used < 0) return Error("a call's headers are malformed");
    rest.remove_prefix(static_cast<size_t>(used));
    if ((state & NGHTTP2_HD_INFLATE_EMIT) == 0) return headers;
    total += field.namelen + field.valuelen + kBytesCountedPerHeader;
    if (total > kMaxHeaderBytes)
      return Error("a call's headers may have {} bytes", kMaxHeaderBytes);
    const std::string_view name = TextOfField(field.name, field.namelen);
    const std::string_view value = TextOfField(field.value, field.valuelen);
    if (name == ":path") headers.method = value;
    if (name == kUserKey) headers.login.user = DecodeBase64(value);
    if (name == kPasswordKey) headers.login.password = DecodeBase64(value);
  }
}

std::string RefuseCall(uint32_t stream, int code, std::string_view message) {
  const std::string number = std::to_string(code);
  const std::string text = PercentEncoded(message.substr(0, kMaxRefusalBytes));
  const nghttp2_nv fields[] = {MakeField(":status", "200"),
                               MakeField("content-type", "application/grpc"),
                               MakeField("grpc-status", number), MakeField("grpc-message", text)};
  nghttp2_hd_deflater* deflater = nullptr;
  REDOUBT_CHECK(nghttp2_hd_deflate_new(&deflater, /*max_deflate_dynamic_table_size=*/0) == 0);
  std::string block(nghttp2_hd_deflate_bound(deflater, fields, std::size(fields)), '\0');
  const ssize_t size = nghttp2_hd_deflate_hd(deflater, reinterpret_cast<uint8_t*>(block.data()),
                                             block.size(), fields, std::size(fields));
  nghttp2_hd_deflate_del(deflater);
  REDOUBT_CHECK(size > 0);
  block.resize(static_cast<size_t>(size));
  constexpr uint8_t kLastFrame = NGHTTP2_FLAG_END_HEADERS | NGHTTP2_FLAG_END_STREAM;
  return EncodeFrame({NGHTTP2_HEADERS, kLastFrame, stream, block}) +
         GoAwayFrame(stream, NGHTTP2_NO_ERROR, "");
}

std::string RefuseConnection(std::string_view message) {
  return GoAwayFrame(0, NGHTTP2_PROTOCOL_ERROR, message.substr(0, kMaxRefusalBytes));
}

}  // namespace redoubt
