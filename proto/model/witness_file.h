// Proof that a node's process has died, for a sentinel on the same host.
//
// Each incarnation maps a small file in /dev/shm, which holds a robust mutex. The reactor's thread
// locks it and never lets go. When that thread dies, the kernel marks the mutex, and it does so
// before it frees the process's memory and closes its sockets, which can take hundreds of
// milliseconds. A marked file is true for ever and wherever it is copied to, and an unmarked or
// missing one says nothing.
//
// A witness never locks the mutex. Thread ids repeat across PID namespaces, so a witness that died
// while it waited for the lock could be taken for the owner. It maps the file read-only, and waits
// on the mutex's futex word.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "common/clock.h"
#include "common/result.h"
#include "proto/model/ids.h"

namespace redoubt {

inline constexpr const char* kWitnessDir = "/dev/shm";

struct WitnessPage;

// The node's side. The thread that runs commands must create it, and destroy it.
class WitnessFile {
 public:
  // It also removes the files that dead processes have left behind.
  static Result<std::unique_ptr<WitnessFile>> Create(const std::string& dir, NodeId id,
                                                     Incarnation incarnation);
  // Removes the file, unmarked.
  ~WitnessFile();

  // The last epoch in which this process has begun to serve as master. Any thread may call it.
  void SetServedEpoch(Epoch epoch);

 private:
  WitnessFile(std::string path, WitnessPage* page) : path_(std::move(path)), page_(page) {}

  const std::string path_;
  WitnessPage* const page_;
};

// The witness's side.
class WitnessView {
 public:
  // Returns null unless that process has a file here which only this user can have written.
  static std::unique_ptr<WitnessView> Open(const std::string& dir, NodeId id,
                                           Incarnation incarnation);
  ~WitnessView();

  // If the process is dead or dies within `timeout`, returns the last epoch in which it served,
  // which may be none. It may also return early, with nothing.
  std::optional<Epoch> AwaitDeath(Duration timeout) const;

 private:
  explicit WitnessView(const WitnessPage* page) : page_(page) {}

  const WitnessPage* const page_;
};

}  // namespace redoubt
