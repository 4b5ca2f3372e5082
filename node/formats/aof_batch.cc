#include "node/formats/aof_batch.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "common/numbers.h"
#include "node/formats/crc64.h"

namespace redoubt {
namespace {

constexpr size_t kMaxHeaderBytes = 160;

uint32_t ChecksumOf(std::string_view note, std::string_view commands) {
  return static_cast<uint32_t>(Crc64(Crc64(0, note), commands));
}

std::string_view TakeField(std::string_view& text) {
  const std::string_view field = text.substr(0, text.find(':'));
  text.remove_prefix(std::min(field.size() + 1, text.size()));
  return field;
}

}  // namespace

void AofBatchHeader::Write(std::string_view commands, const std::optional<ReplicationPoint>& point,
                           bool with_id, ByteBuffer& out) {
  std::array<char, kMaxHeaderBytes> buffer;
  char* end = buffer.data();
  if (point) end = fmt::format_to(end, "{}:{}", point->offset, point->stream_db);
  if (point && with_id) end = fmt::format_to(end, ":{}:{:.40}", point->data_epoch, point->id);
  const std::string_view note(buffer.data(), end);
  out.Commit(fmt::format_to(out.Reserve(kMaxHeaderBytes), "{}{}:{:08x}:{}\r\n", kTag,
                            commands.size(), ChecksumOf(note, commands), note));
}

std::optional<AofBatchHeader> AofBatchHeader::Parse(std::string_view line) {
  line.remove_prefix(kTag.size());
  const std::optional<uint64_t> size = ParseUnsigned(TakeField(line));
  const std::string_view hex = TakeField(line);
  uint32_t sum = 0;
  const auto [end, error] = std::from_chars(hex.begin(), hex.end(), sum, 16);
  if (!size || error != std::errc() || end != hex.end()) return std::nullopt;
  return AofBatchHeader{*size, sum, std::string(line)};
}

bool AofBatchHeader::Matches(std::string_view commands) const {
  return ChecksumOf(note, commands) == checksum;
}

void AofBatchHeader::Advance(std::optional<ReplicationPoint>& point) const {
  std::string_view rest = note;
  const std::optional<int64_t> offset = ParseInteger(TakeField(rest));
  const std::optional<int64_t> db = ParseInteger(TakeField(rest));
  const std::optional<uint64_t> epoch = ParseUnsigned(TakeField(rest));
  if (epoch && IsReplicationId(rest)) point = {.id = std::string(rest), .data_epoch = *epoch};
  if (!point || offset < 0 || db < 0 || db > INT32_MAX) return point.reset();
  point->offset = *offset;
  point->stream_db = static_cast<int>(*db);
}

}  // namespace redoubt
