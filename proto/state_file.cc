#include "proto/state_file.h"

#include <isa-l/crc.h>
#include <unistd.h>

#include <cerrno>

#include "common/file.h"
#include "common/numbers.h"
#include "common/text.h"
#include "proto/protocol.h"

namespace redoubt {
namespace {

constexpr size_t kMaxStateBytes = 64 << 20;

std::string Checksum(std::string_view bytes) {
  return fmt::format(
      "{:08x}", crc32_gzip_refl(0, reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size()));
}

Status Damaged(const std::string& path) {
  return Error("{} is damaged; remove it to let this process join again as a new one", path);
}

}  // namespace

Status ReadStateFile(const std::string& path, google::protobuf::MessageLite& state) {
  if (access(path.c_str(), F_OK) != 0 && errno == ENOENT) return Ok();
  REDOUBT_TRY_ASSIGN(const std::string contents, ReadFile(path, kMaxStateBytes));
  const size_t line_end = contents.find('\n');
  const auto header = SplitWords(std::string_view(contents).substr(0, line_end));
  if (line_end == std::string::npos || !header || header->size() < 3 ||
      (*header)[0] != state.GetTypeName()) {
    return Damaged(path);
  }
  if (const uint64_t format = ParseUnsigned((*header)[1]).value_or(0); format > kProtocolFormat) {
    return Error("{} has format {}, from a newer Redoubt; this one reads up to format {}", path,
                 format, kProtocolFormat);
  }
  const std::string body = contents.substr(line_end + 1);
  return (*header)[2] == Checksum(body) && state.ParseFromString(body) ? Ok() : Damaged(path);
}

Status WriteStateFile(const std::string& path, const google::protobuf::MessageLite& state) {
  const std::string body = state.SerializeAsString();
  const std::string header =
      fmt::format("{} {} {}\n", state.GetTypeName(), kProtocolFormat, Checksum(body));
  return ReplaceFileDurably(path, header + body, /*owner_only=*/true);
}

}  // namespace redoubt
