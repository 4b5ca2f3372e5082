#include "node/formats/file_check.h"

#include <filesystem>

#include "node/formats/aof_manifest.h"
#include "node/formats/aof_part_file.h"
#include "node/formats/intact_mark.h"
#include "node/formats/rdb_loader.h"

namespace redoubt {
namespace {

namespace fs = std::filesystem;

Result<LoadedSnapshot> Examine(ByteSource& source) {
  LoadProgress progress;
  return LoadRdb(source, {.database_count = INT32_MAX, .check_only = true}, progress);
}

std::string Describe(const LoadedSnapshot& snapshot) {
  std::string text = fmt::format("RDB version {}, {} keys, {} function libraries", snapshot.version,
                                 snapshot.keys, snapshot.functions.size());
  if (const std::optional<ReplicationPoint>& point = snapshot.point) {
    text += fmt::format(", replication id {}, offset {}, data epoch {}", point->id, point->offset,
                        point->data_epoch);
  }
  for (const std::string& name : snapshot.skipped_modules)
    text += fmt::format("; loading skips the auxiliary data of the module type '{}'", name);
  if (snapshot.miscounted_streams > 0) {
    text += fmt::format("; {} streams state a wrong length, which loading corrects, such as {}",
                        snapshot.miscounted_streams, snapshot.first_miscounted_stream);
  }
  return text;
}

Result<std::string> FindManifest(const std::string& directory) {
  std::vector<std::string> found;
  std::error_code error;
  for (fs::directory_iterator it(directory, error), end; !error && it != end; it.increment(error)) {
    if (it->path().extension() == ".manifest") found.push_back(it->path());
  }
  if (error) return Error("cannot list {}: {}", directory, error.message());
  if (found.size() != 1)
    return Error("{} holds {} AOF manifests; name the file to check", directory, found.size());
  return found[0];
}

class AofCheck {
 public:
  explicit AofCheck(bool fix) : fix_(fix) {}

  Result<FileReport> OfFile(const std::string& path);
  Result<FileReport> OfManifest(const std::string& path);

 private:
  enum class Finding { kSound, kRepairable, kBeyondRepair };

  Result<Finding> Read(const std::string& path);
  Finding ReadCommands(uint64_t offset);
  Status RemoveIntactMark() const;
  Result<FileReport> Conclude(Finding finding);
  Status DropPartsAfter(size_t index, AofManifest manifest, const std::string& path);
  void Say(std::string line) { lines_.push_back(std::move(line)); }

  const bool fix_;
  std::unique_ptr<AofPartFile> file_;
  AofPosition position_;
  std::vector<std::string> lines_;
};

Result<FileReport> AofCheck::OfFile(const std::string& path) {
  REDOUBT_TRY_ASSIGN(const Finding finding, Read(path));
  return Conclude(finding);
}

Result<FileReport> AofCheck::OfManifest(const std::string& path) {
  REDOUBT_TRY_ASSIGN(const AofManifest manifest, AofManifest::Read(path));
  const std::vector<AofPart> parts = manifest.Parts();
  for (size_t i = 0; i < parts.size(); ++i) {
    REDOUBT_TRY_ASSIGN(const Finding finding, Read(fs::path(path).replace_filename(parts[i].name)));
    if (finding == Finding::kSound) continue;
    if (finding == Finding::kRepairable && i + 1 < parts.size()) {
      Say(fmt::format("The {} later files build on those bytes and go with them.",
                      parts.size() - i - 1));
      if (fix_) REDOUBT_TRY(DropPartsAfter(i, manifest, path));
    }
    return Conclude(finding);
  }
  return Conclude(Finding::kSound);
}

Result<AofCheck::Finding> AofCheck::Read(const std::string& path) {
  REDOUBT_TRY_ASSIGN(file_, AofPartFile::Open(path));
  if (!file_->starts_with_rdb()) return ReadCommands(0);
  const Result<LoadedSnapshot> base = Examine(file_->source());
  Say(fmt::format("{}: {}", path, base.ok() ? Describe(*base) : base.status().message()));
  if (!base.ok()) return Finding::kBeyondRepair;
  return base->bytes == file_->size() ? Finding::kSound : ReadCommands(base->bytes);
}

AofCheck::Finding AofCheck::ReadCommands(uint64_t offset) {
  AofReader& reader = file_->StartCommands(offset, position_);
  Result<std::string_view> command = reader.Next();
  while (command.ok() && !command->empty()) command = reader.Next();
  Say(fmt::format("{}: {} bytes of commands", file_->path(), file_->size() - offset));
  if (command.ok() && !file_->torn()) return Finding::kSound;

  const uint64_t sound = reader.extent().sound_bytes;
  Say(command.ok() ? fmt::format("Its end is torn at offset {}.", sound)
                   : fmt::format("It is damaged {}.", command.status().message()));
  Say(fmt::format("A repair keeps {} bytes and drops {}.", sound, file_->size() - sound));
  return Finding::kRepairable;
}

Result<FileReport> AofCheck::Conclude(Finding finding) {
  if (finding == Finding::kSound) {
    Say("The AOF is sound.");
  } else if (finding == Finding::kBeyondRepair) {
    Say("An RDB part cannot be repaired. Restore a backup, or sync from another node.");
  } else if (!fix_) {
    Say("Run again with --fix to repair it; the original is kept.");
  } else {
    REDOUBT_TRY(RemoveIntactMark());
    REDOUBT_TRY_ASSIGN(const std::string kept, file_->Repair(AofPartFile::Keep::kOriginal));
    Say("Repaired. The original is " + kept);
    finding = Finding::kSound;
  }
  return FileReport{finding == Finding::kSound, lines_};
}

// A repair may drop acknowledged writes, so the mark that says that the disk has them all must go.
Status AofCheck::RemoveIntactMark() const {
  const fs::path aof_directory = fs::path(file_->path()).remove_filename();
  return IntactMark(aof_directory / "..").TakePrevious();
}

Status AofCheck::DropPartsAfter(size_t index, AofManifest manifest, const std::string& path) {
  REDOUBT_TRY(RemoveIntactMark());
  const std::string kept = UnusedPath(path + ".original");
  REDOUBT_TRY(ReplaceFileDurably(kept, manifest.Format()));
  Say("They stay on the disk, and the original manifest is " + kept);
  manifest.increments.resize(manifest.base ? index : index + 1);
  return ReplaceFileDurably(path, manifest.Format());
}

}  // namespace

Result<FileReport> CheckRdb(const std::string& path) {
  REDOUBT_TRY_ASSIGN(FileSource source, FileSource::Open(path));
  const Result<LoadedSnapshot> snapshot = Examine(source);
  return FileReport{
      snapshot.ok(),
      {snapshot.ok() ? path + " is sound: " + Describe(*snapshot)
                     : fmt::format("{} cannot be loaded: {}", path, snapshot.status().message())}};
}

Result<FileReport> CheckAof(const std::string& path, bool fix) {
  std::error_code unreadable;
  if (fs::is_directory(path, unreadable)) {
    REDOUBT_TRY_ASSIGN(const std::string manifest, FindManifest(path));
    return AofCheck(fix).OfManifest(manifest);
  }
  return path.ends_with(".manifest") ? AofCheck(fix).OfManifest(path) : AofCheck(fix).OfFile(path);
}

}  // namespace redoubt
