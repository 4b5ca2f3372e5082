#include "node/formats/file_claims.h"

#include <fcntl.h>

#include <algorithm>

#include "node/formats/crc64.h"

namespace redoubt {
namespace {

// Returns the type of lock that the call leaves in its argument, or F_UNLCK if it fails.
int ControlClaim(const Fd& directory, int command, int16_t type, const std::string& name) {
  struct flock lock {};
  lock.l_type = type;
  lock.l_whence = SEEK_SET;
  lock.l_start = static_cast<off_t>(Crc64(0, name) >> 2);
  lock.l_len = 1;
  return fcntl(directory.get(), command, &lock) == 0 ? lock.l_type : F_UNLCK;
}

}  // namespace

FileClaims::FileClaims(const std::string& directory) {
  if (Result<Fd> opened = OpenFile(directory, O_RDONLY | O_DIRECTORY); opened.ok()) {
    directory_ = *std::move(opened);
  }
}

void FileClaims::Hold(std::vector<std::string> names) {
  for (const std::string& name : names) ControlClaim(directory_, F_OFD_SETLK, F_RDLCK, name);
  for (const std::string& name : held_) {
    if (std::ranges::count(names, name) == 0) ControlClaim(directory_, F_OFD_SETLK, F_UNLCK, name);
  }
  held_ = std::move(names);
}

bool FileClaims::IsHeldByAnother(const std::string& name) const {
  return ControlClaim(directory_, F_OFD_GETLK, F_WRLCK, name) != F_UNLCK;
}

}  // namespace redoubt
