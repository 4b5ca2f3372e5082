#include "proto/model/witness_file.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <climits>
#include <filesystem>

#include "common/file.h"

namespace redoubt {

struct WitnessPage {
  uint64_t layout;
  uint64_t id;
  uint64_t incarnation;
  std::atomic<uint64_t> served_epoch;
  pthread_mutex_t mutex;
};

namespace {

constexpr uint64_t kWitnessLayout = 0x5244425457495431;
constexpr std::string_view kWitnessPrefix = "redoubt-witness-";
// A sentinel that starts after the node has died can still use the file for that long.
constexpr std::chrono::minutes kKeepLeftoversFor{10};

std::string WitnessPath(const std::string& dir, NodeId id, Incarnation incarnation) {
  return fmt::format("{}/{}{:016x}-{:016x}", dir, kWitnessPrefix, id.value(), incarnation.value());
}

// This is the word in which glibc keeps the owner's thread id, and which the kernel marks.
int FutexWord(const WitnessPage& page) {
  return __atomic_load_n(&page.mutex.__data.__lock, __ATOMIC_ACQUIRE);
}

bool IsMarked(const WitnessPage& page) { return (FutexWord(page) & FUTEX_OWNER_DIED) != 0; }

void UnmapWitnessPage(const WitnessPage* page) {
  munmap(const_cast<WitnessPage*>(page), sizeof(WitnessPage));
}

const WitnessPage* MapTrustedPage(const std::string& path) {
  const Fd fd(open(path.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
  struct stat info {};
  if (!fd.valid() || fstat(fd.get(), &info) != 0 || !S_ISREG(info.st_mode) ||
      info.st_uid != geteuid() || (info.st_mode & (S_IWGRP | S_IWOTH)) != 0 ||
      info.st_size != static_cast<off_t>(sizeof(WitnessPage))) {
    return nullptr;
  }
  void* memory = mmap(nullptr, sizeof(WitnessPage), PROT_READ, MAP_SHARED, fd.get(), 0);
  if (memory == MAP_FAILED) return nullptr;
  const auto* page = static_cast<const WitnessPage*>(memory);
  if (page->layout == kWitnessLayout) return page;
  UnmapWitnessPage(page);
  return nullptr;
}

// A node's own predecessors need their files no more, since it reports their deaths itself.
void RemoveLeftovers(const std::string& dir, NodeId id) {
  const std::string own = fmt::format("{}{:016x}", kWitnessPrefix, id.value());
  const auto old = std::filesystem::file_time_type::clock::now() - kKeepLeftoversFor;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(dir, error), end; !error && entry != end;
       entry.increment(error)) {
    const std::string name = entry->path().filename();
    std::error_code gone;
    if (!name.starts_with(kWitnessPrefix)) continue;
    if (!name.starts_with(own) && entry->last_write_time(gone) > old) continue;
    const WitnessPage* page = MapTrustedPage(entry->path());
    if (page == nullptr) continue;
    if (IsMarked(*page)) unlink(entry->path().c_str());
    UnmapWitnessPage(page);
  }
}

Status LockForLife(pthread_mutex_t& mutex) {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  int error = pthread_mutex_init(&mutex, &attributes);
  pthread_mutexattr_destroy(&attributes);
  if (error == 0) error = pthread_mutex_lock(&mutex);
  errno = error;
  if (error != 0) return ErrnoError("cannot hold a robust mutex");
  // The kernel wakes a waiter only if this bit is set, and a witness cannot write it.
  __atomic_fetch_or(&mutex.__data.__lock, static_cast<int>(FUTEX_WAITERS), __ATOMIC_RELEASE);
  return Ok();
}

Result<WitnessPage*> MapLockedPage(const Fd& fd) {
  // Writing the bytes first makes a full file system an error here, and not a SIGBUS later.
  REDOUBT_TRY(WriteAll(fd.get(), std::string(sizeof(WitnessPage), '\0')));
  void* memory =
      mmap(nullptr, sizeof(WitnessPage), PROT_READ | PROT_WRITE, MAP_SHARED, fd.get(), 0);
  if (memory == MAP_FAILED) return ErrnoError("cannot map it");
  auto* page = static_cast<WitnessPage*>(memory);
  const Status locked = LockForLife(page->mutex);
  if (locked.ok()) return page;
  UnmapWitnessPage(page);
  return locked;
}

}  // namespace

Result<std::unique_ptr<WitnessFile>> WitnessFile::Create(const std::string& dir, NodeId id,
                                                         Incarnation incarnation) {
  RemoveLeftovers(dir, id);
  std::string path = WitnessPath(dir, id, incarnation);
  const Fd fd(open(path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (!fd.valid()) return ErrnoError("cannot create " + path);
  const Result<WitnessPage*> mapped = MapLockedPage(fd);
  if (!mapped.ok()) {
    unlink(path.c_str());
    return mapped.status().WithContext(path);
  }
  WitnessPage* page = *mapped;
  page->id = id.value();
  page->incarnation = incarnation.value();
  page->layout = kWitnessLayout;
  return std::unique_ptr<WitnessFile>(new WitnessFile(std::move(path), page));
}

WitnessFile::~WitnessFile() {
  unlink(path_.c_str());
  // A mutex that stays locked is on its thread's list, so its memory has to stay too.
  if (pthread_mutex_unlock(&page_->mutex) == 0) UnmapWitnessPage(page_);
}

void WitnessFile::SetServedEpoch(Epoch epoch) { page_->served_epoch = epoch.value(); }

std::unique_ptr<WitnessView> WitnessView::Open(const std::string& dir, NodeId id,
                                               Incarnation incarnation) {
  const WitnessPage* page = MapTrustedPage(WitnessPath(dir, id, incarnation));
  if (page == nullptr) return nullptr;
  std::unique_ptr<WitnessView> view(new WitnessView(page));
  if (page->id != id.value() || page->incarnation != incarnation.value()) return nullptr;
  return view;
}

WitnessView::~WitnessView() { UnmapWitnessPage(page_); }

std::optional<Epoch> WitnessView::AwaitDeath(Duration timeout) const {
  const int* address = &page_->mutex.__data.__lock;
  if (const int word = FutexWord(*page_); (word & FUTEX_OWNER_DIED) == 0) {
    const timespec limit{ToSeconds(timeout), (timeout % Seconds(1)).count()};
    syscall(SYS_futex, address, FUTEX_WAIT, word, &limit, nullptr, 0);
  }
  if (!IsMarked(*page_)) return std::nullopt;
  // The kernel wakes only one witness, which wakes the others.
  syscall(SYS_futex, address, FUTEX_WAKE, INT_MAX, nullptr, nullptr, 0);
  return Epoch(page_->served_epoch);
}

}  // namespace redoubt
