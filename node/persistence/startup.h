// Which files a starting node loads. The rule behind every case: settings alone never put nothing
// in the place of data, and the files that are passed over stay on the disk.
#pragma once

#include <string>

#include "common/result.h"
#include "node/persistence/disk_loader.h"

namespace redoubt {

struct StartupFiles {
  bool append_only;
  std::string rdb_path;
  // As Redis wrote it before version 7.
  std::string single_aof_path;
  AofDirectory& aof;
  bool aof_is_anothers = false;  // A running neighbour's, so not to be read or repaired.
};

struct StartupLoad {
  enum class From { kNothing, kRdb, kAof, kSingleAof };

  From from = From::kNothing;
  AofPosition position;
};

Result<StartupLoad> LoadAtStartup(const StartupFiles& files, const Dataset& dataset,
                                  DiskLoader& loader, const DiskLoader::Pause& pause);

}  // namespace redoubt
