#include "proto/state_file.h"

#include <fcntl.h>
#include <isa-l/crc.h>
#include <unistd.h>

#include <bit>
#include <cerrno>

#include "common/file.h"
#include "common/numbers.h"
#include "common/text.h"
#include "proto/protocol.h"

namespace redoubt {
namespace {

constexpr size_t kMaxStateBytes = 64 << 20;
constexpr size_t kSmallestHalf = 4096;  // So that the halves share no block.

struct StateCopy {
  uint64_t format = 0;
  uint64_t serial = 0;
  std::string body;
};

std::string Checksum(const std::string& bytes) {
  return fmt::format(
      "{:08x}", crc32_gzip_refl(0, reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size()));
}

std::optional<StateCopy> DecodeCopy(std::string_view text, const std::string& type) {
  const size_t line_end = text.find('\n');
  if (line_end == std::string_view::npos) return std::nullopt;
  auto header = SplitWords(text.substr(0, line_end)).value_or(std::vector<std::string>());
  header.resize(5);  // A file of one copy has neither serial nor length.
  StateCopy copy{
      ParseUnsigned(header[1]).value_or(0), ParseUnsigned(header[3]).value_or(0),
      std::string(text.substr(line_end + 1, ParseUnsigned(header[4]).value_or(SIZE_MAX)))};
  const bool whole = copy.format > kProtocolFormat || header[2] == Checksum(header[3] + copy.body);
  return header[0] == type && whole ? std::optional(std::move(copy)) : std::nullopt;
}

std::optional<StateCopy> LatestCopy(std::string_view file, const std::string& type) {
  std::optional<StateCopy> first = DecodeCopy(file, type);
  std::optional<StateCopy> second = DecodeCopy(file.substr(file.size() / 2), type);
  return !first || (second && second->serial > first->serial) ? second : first;
}

// Only the first write is waited for. The next save begins with the other half, as its serial says.
Status Overwrite(const std::string& path, const std::string& half, uint64_t serial) {
  REDOUBT_TRY_ASSIGN(const Fd fd, OpenFile(path, O_WRONLY));
  const auto write_half = [&](uint64_t which) {
    lseek(fd.get(), static_cast<off_t>(which % 2 * half.size()), SEEK_SET);
    return WriteAll(fd.get(), half).WithContext(path);
  };
  REDOUBT_TRY(write_half(serial));
  if (fdatasync(fd.get()) != 0) return ErrnoError("cannot sync " + path);
  return write_half(serial + 1);
}

}  // namespace

Status ReadStateFile(const std::string& path, google::protobuf::MessageLite& state) {
  if (access(path.c_str(), F_OK) != 0 && errno == ENOENT) return Ok();
  // The last process may have died between a write and its sync.
  REDOUBT_TRY_ASSIGN(const Fd fd, OpenFile(path, O_RDONLY));
  if (fdatasync(fd.get()) != 0) return ErrnoError("cannot sync " + path);
  REDOUBT_TRY_ASSIGN(const std::string file, ReadFile(path, kMaxStateBytes));
  const std::optional<StateCopy> copy = LatestCopy(file, state.GetTypeName());
  if (copy && copy->format > kProtocolFormat) {
    return Error("{} has format {}, from a newer Redoubt; this one reads up to format {}", path,
                 copy->format, kProtocolFormat);
  }
  if (copy && state.ParseFromString(copy->body)) return Ok();
  return Error("{} is damaged; remove it to let this process join again as a new one", path);
}

Status WriteStateFile(const std::string& path, const google::protobuf::MessageLite& state) {
  const Result<std::string> file = ReadFile(path, kMaxStateBytes);
  const auto latest = file.ok() ? LatestCopy(*file, state.GetTypeName()) : std::nullopt;
  const uint64_t serial = latest ? latest->serial + 1 : 1;
  const std::string body = state.SerializeAsString();
  std::string half =
      fmt::format("{} {} {} {} {}\n{}", state.GetTypeName(), kProtocolFormat,
                  Checksum(std::to_string(serial) + body), serial, body.size(), body);
  if (serial > 1 && 2 * half.size() <= file->size()) {
    half.resize(file->size() / 2);
    return Overwrite(path, half, serial);
  }
  half.resize(std::bit_ceil(std::max(kSmallestHalf, half.size())));
  return ReplaceFileDurably(path, half + half, /*owner_only=*/true);
}

}  // namespace redoubt
