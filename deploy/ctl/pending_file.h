#pragma once

#include <memory>
#include <string>

#include "node/formats/byte_sink.h"

namespace redoubt::ctl {

// A file, for its owner's eyes only, that takes its name when it is whole and on the disk. Until
// then nothing is left of it if the program fails or is interrupted. One at a time.
class PendingFile {
 public:
  static Result<std::unique_ptr<PendingFile>> Create(const std::string& path);
  ~PendingFile();

  Status Write(std::string_view bytes) { return sink_.Write(bytes); }
  // With `keep` above 1, earlier files live on as PATH.1, PATH.2 and so on, to that many in all.
  Status Commit(int keep);

 private:
  PendingFile(std::string path, std::string temporary, FileSink sink)
      : path_(std::move(path)), temporary_(std::move(temporary)), sink_(std::move(sink)) {}

  const std::string path_;
  const std::string temporary_;
  FileSink sink_;
};

}  // namespace redoubt::ctl
