#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "common/clock.h"
#include "common/function_ref.h"
#include "common/result.h"
#include "node/formats/aof_reader.h"
#include "node/formats/snapshot.h"

namespace redoubt {

class AofDirectory;
class AofPartFile;
class Config;
class Dataset;
class InfoRegistry;
class InfoWriter;
class Pipeline;

// Replaces the node's data with that of its own files. It occupies the reactor's thread for as long
// as that takes, and calls back now and then so that clients can be told to wait.
class DiskLoader {
 public:
  // Returning false ends the load with an error.
  using Pause = std::function<bool()>;

  DiskLoader(Dataset& dataset, Pipeline& pipeline, Config& config, InfoRegistry& info);

  // `pause` may be null.
  Result<AofPosition> LoadRdbFile(const std::string& path, Pause pause);
  // Adds the file to the existing data; see Dataset::Add.
  Status AddRdbFile(const std::string& path, bool overwrite);
  // If the last file ends in a partly written command, that end is cut off.
  Result<AofPosition> LoadAof(const AofDirectory& directory, Pause pause);
  Result<AofPosition> LoadSingleAof(const std::string& path, Pause pause);

  bool loading() const { return loading_; }
  // Whether the last load replayed any commands.
  bool replayed_commands() const { return replayed_commands_; }
  // Updates the figures in INFO for a snapshot that was loaded elsewhere.
  void Count(const LoadedSnapshot& snapshot);

 private:
  class WatchedSource;

  Result<AofPosition> Run(uint64_t total_bytes, Pause pause, FunctionRef<Status()> load);
  // Returns the RDB's size.
  Result<uint64_t> LoadSnapshot(ByteSource& source, UnixMillis expired_before);
  Status LoadPart(const std::string& path, const std::string& checked_as, bool last);
  Status Replay(AofReader& reader, const std::string& checked_as);
  Status CutTornEnd(AofPartFile& file) const;
  Status Advance(uint64_t bytes);
  void Report(InfoWriter& out) const;

  Dataset& dataset_;
  Pipeline& pipeline_;
  const bool& load_truncated_;

  bool loading_ = false;
  Pause pause_;
  AofPosition position_;
  bool replayed_commands_ = false;
  uint64_t total_bytes_ = 0;
  uint64_t loaded_bytes_ = 0;
  MonoTime started_;
  MonoTime last_pause_;
  MonoTime last_log_;
  uint64_t keys_loaded_ = 0;
  uint64_t keys_expired_ = 0;
};

}  // namespace redoubt
