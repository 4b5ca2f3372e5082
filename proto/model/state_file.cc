#include "proto/model/state_file.h"

#include <fcntl.h>
#include <isa-l/crc.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <unistd.h>

#include <bit>
#include <cerrno>
#include <filesystem>

#include "common/file.h"
#include "common/machine.h"
#include "common/numbers.h"
#include "common/text.h"

namespace redoubt {
namespace {

constexpr size_t kMaxStateBytes = 64 << 20;
constexpr size_t kSmallestHalf = 4096;  // So that the halves share no block.
constexpr size_t kLongestHeaderWords = 192;

struct StateCopy {
  uint64_t format = 0;
  uint64_t serial = 0;
  std::string body;
  std::string file;
  std::string mount;
};

constexpr std::string_view kUnknownIdentity = "-";

std::string FileIdentity(const std::string& path) {
  struct statx info {};
  if (statx(AT_FDCWD, path.c_str(), 0, STATX_BTIME | STATX_INO, &info) != 0) {
    return std::string(kUnknownIdentity);
  }
  struct statfs system {};
  // These may make up inode numbers and times of creation anew at each mount.
  const bool unstable = statfs(path.c_str(), &system) != 0 || system.f_type == FUSE_SUPER_MAGIC ||
                        system.f_type == V9FS_MAGIC || system.f_type == CIFS_SUPER_MAGIC ||
                        system.f_type == SMB2_SUPER_MAGIC;
  if (unstable) return std::string(kUnknownIdentity);
  if ((info.stx_mask & STATX_BTIME) == 0 || info.stx_btime.tv_sec == 0) {
    return fmt::format("i{}", info.stx_ino);
  }
  return fmt::format("b{}.{}.{}", info.stx_btime.tv_sec, info.stx_btime.tv_nsec, info.stx_ino);
}

// A snapshot of a volume that is mounted beside it has the same inodes, on another device. The
// directory is part of it because that is what a process locks.
std::string MountIdentity(const std::string& path) {
  struct stat info {};
  const std::filesystem::path directory = std::filesystem::path(path).replace_filename(".");
  if (MachineId().empty() || stat(directory.c_str(), &info) != 0)
    return std::string(kUnknownIdentity);
  return fmt::format("{}.{}.{}", MachineId(), info.st_dev, info.st_ino);
}

StateOrigin OriginOf(const StateCopy& copy, const std::string& path) {
  const std::string file = FileIdentity(path);
  if (copy.file.empty() || copy.file == kUnknownIdentity || file == kUnknownIdentity) {
    return StateOrigin::kSameFile;
  }
  if (copy.file != file) return StateOrigin::kCopy;
  const bool same_mount = copy.mount != kUnknownIdentity && copy.mount == MountIdentity(path);
  if (same_mount) return StateOrigin::kSameBoot;
  // A copy that was made with hard links has the very same file, in another directory.
  struct stat info {};
  return stat(path.c_str(), &info) == 0 && info.st_nlink > 1 ? StateOrigin::kCopy
                                                             : StateOrigin::kSameFile;
}

std::string Checksum(const std::string& bytes) {
  return fmt::format(
      "{:08x}", crc32_gzip_refl(0, reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size()));
}

std::optional<StateCopy> DecodeCopy(std::string_view text, std::string_view type) {
  const size_t line_end = text.find('\n');
  if (line_end == std::string_view::npos) return std::nullopt;
  auto header = SplitWords(text.substr(0, line_end)).value_or(std::vector<std::string>());
  header.resize(7);  // Older files lack the last words.
  StateCopy copy{
      ParseUnsigned(header[1]).value_or(0), ParseUnsigned(header[3]).value_or(0),
      std::string(text.substr(line_end + 1, ParseUnsigned(header[4]).value_or(SIZE_MAX))),
      header[5], header[6]};
  const bool whole = copy.format > kProtocolFormat || header[2] == Checksum(header[3] + copy.body);
  return header[0] == type && whole ? std::optional(std::move(copy)) : std::nullopt;
}

std::optional<StateCopy> LatestCopy(std::string_view file, std::string_view type) {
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
  if (TEMP_FAILURE_RETRY(fdatasync(fd.get())) != 0) return ErrnoError("cannot sync " + path);
  return write_half(serial + 1);
}

}  // namespace

Status ReadStateFile(const std::string& path, google::protobuf::MessageLite& state,
                     StateOrigin* origin) {
  if (access(path.c_str(), F_OK) != 0 && errno == ENOENT) return Ok();
  // The last process may have died between a write and its sync.
  REDOUBT_TRY_ASSIGN(const Fd fd, OpenFile(path, O_RDONLY));
  if (TEMP_FAILURE_RETRY(fdatasync(fd.get())) != 0) return ErrnoError("cannot sync " + path);
  REDOUBT_TRY_ASSIGN(const std::string file, ReadFile(path, kMaxStateBytes));
  const std::optional<StateCopy> copy = LatestCopy(file, state.GetTypeName());
  if (copy && copy->format > kProtocolFormat) {
    return Error("{} has format {}, from a newer Redoubt; this one reads up to format {}", path,
                 copy->format, kProtocolFormat);
  }
  if (copy && origin != nullptr) *origin = OriginOf(*copy, path);
  if (copy && state.ParseFromString(copy->body)) return Ok();
  return Error("{} is damaged; remove it to let this process join again as a new one", path);
}

Status WriteStateFile(const std::string& path, const google::protobuf::MessageLite& state) {
  const Result<std::string> file = ReadFile(path, kMaxStateBytes);
  const auto latest = file.ok() ? LatestCopy(*file, state.GetTypeName()) : std::nullopt;
  const uint64_t serial = latest ? latest->serial + 1 : 1;
  const std::string body = state.SerializeAsString();
  const auto encode = [&](uint64_t number, std::string_view identity, size_t size) {
    std::string half = fmt::format("{} {} {} {} {} {} {}\n{}", state.GetTypeName(), kProtocolFormat,
                                   Checksum(std::to_string(number) + body), number, body.size(),
                                   identity, MountIdentity(path), body);
    half.resize(size);
    return half;
  };
  const size_t needed = state.GetTypeName().size() + kLongestHeaderWords + body.size();
  if (serial > 1 && 2 * needed <= file->size()) {
    return Overwrite(path, encode(serial, FileIdentity(path), file->size() / 2), serial);
  }
  // A new file has no identity until it exists, so that takes a second write.
  const size_t size = std::bit_ceil(std::max(kSmallestHalf, needed));
  const std::string half = encode(serial, kUnknownIdentity, size);
  REDOUBT_TRY(ReplaceFileDurably(path, half + half, /*owner_only=*/true));
  return Overwrite(path, encode(serial + 1, FileIdentity(path), size), serial + 1);
}

}  // namespace redoubt
