#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/file.h"
#include "common/result.h"

namespace redoubt {

// Where a loader gets its bytes.
class ByteSource {
 public:
  virtual ~ByteSource() = default;

  // Waits for at least one byte; 0 is the end.
  virtual Result<size_t> Read(std::span<char> into) = 0;
  // Of all its bytes, if that is known beforehand.
  virtual std::optional<uint64_t> size() const = 0;
};

class MemorySource final : public ByteSource {
 public:
  explicit MemorySource(std::string_view bytes) : bytes_(bytes) {}

  Result<size_t> Read(std::span<char> into) override;
  std::optional<uint64_t> size() const override { return bytes_.size(); }

 private:
  std::string_view bytes_;
  size_t position_ = 0;
};

class FileSource final : public ByteSource {
 public:
  static Result<FileSource> Open(const std::string& path);

  Result<size_t> Read(std::span<char> into) override;
  std::optional<uint64_t> size() const override { return size_; }

  // Reading goes on from `begin`, and stops at `end`.
  void SetRange(uint64_t begin, uint64_t end);
  // Fewer bytes only at the end of the file.
  Result<std::string> ReadAt(uint64_t offset, size_t bytes) const;

 private:
  FileSource(Fd fd, uint64_t size) : fd_(std::move(fd)), size_(size), end_(size) {}

  Fd fd_;
  uint64_t size_;
  uint64_t position_ = 0;
  uint64_t end_;
};

}  // namespace redoubt
