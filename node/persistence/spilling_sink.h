#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <string>

#include "common/file.h"
#include "node/formats/byte_sink.h"

namespace redoubt {

// Writes to a pipe whose reader may be slow. A write normally waits for the reader. While memory is
// short, it puts what the pipe does not take into an unnamed file instead, and sends that first
// later on. If the disk refuses, it waits after all.
//
// Thread: one at a time, and not the reactor's.
class SpillingSink final : public ByteSink {
 public:
  // While it waits, it asks both every few milliseconds.
  struct Signals {
    std::function<bool()> short_of_memory;
    std::function<bool()> cancelled;
  };

  // It adds what it puts into the file to `spilled_bytes`.
  SpillingSink(Fd pipe, std::string directory, Signals signals,
               std::atomic<uint64_t>& spilled_bytes);

  Status Write(std::string_view bytes) override;
  // Returns once the pipe has taken everything.
  Status Finish();

 private:
  // Removes what the pipe takes without waiting from the front of `bytes`.
  Status Send(std::string_view& bytes);
  Status SendSpilled();
  bool Spill(std::string_view bytes);
  Status AwaitReader();
  bool has_spilled() const { return !unsent_.empty() || read_at_ < write_at_; }

  Fd pipe_;
  const std::string directory_;
  const Signals signals_;
  std::atomic<uint64_t>& spilled_bytes_;
  Fd file_;
  bool disk_refused_ = false;
  uint64_t read_at_ = 0;
  uint64_t write_at_ = 0;
  // What was last read back from the file, and the part of it that the pipe has not taken yet.
  std::string read_back_;
  std::string_view unsent_;
};

}  // namespace redoubt
