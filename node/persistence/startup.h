// Decides which files a starting node loads. In every case, a setting alone never makes a node
// start empty when there is data on the disk, and files that are not loaded stay on the disk.
#pragma once

#include <string>

#include "common/result.h"
#include "node/persistence/disk_loader.h"

namespace redoubt {

struct StartupFiles {
  bool append_only;
  std::string rdb_path;
  // The path of an AOF in a single file, as Redis wrote it before version 7.
  std::string single_aof_path;
  AofDirectory& aof;
  // The AOF belongs to another running node, so it must not be read or repaired.
  bool aof_is_anothers = false;
};

struct StartupLoad {
  enum class From { kNothing, kRdb, kAof, kSingleAof };

  From from = From::kNothing;
  AofPosition position;
};

Result<StartupLoad> LoadAtStartup(const StartupFiles& files, const Dataset& dataset,
                                  DiskLoader& loader, const DiskLoader::Pause& pause);

}  // namespace redoubt
