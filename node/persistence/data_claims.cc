#include "node/persistence/data_claims.h"

#include "common/log.h"
#include "node/engine/config/config.h"
#include "node/persistence/temporary_files.h"

namespace redoubt {
namespace {

// A node that cannot share its RDB file also claims this second name, which no real file can have.
std::string SoleUseOf(const std::string& name) { return name + "//sole"; }

Status InUse(const std::string& directory, const std::string& name, std::string_view directive) {
  return Error("another process is using {}/{}; give each node its own 'dir' or '{}'", directory,
               name, directive);
}

}  // namespace

DataClaims::DataClaims(Config& config) : config_(config) {
  config.OnChange({"dir", "dbfilename", "save", "appendonly"}, [this] { return Refresh(); });
}

Status DataClaims::Refresh() {
  const std::string directory = WorkingDirectory();
  if (directory == directory_) return Take(claims_, directory);
  FileClaims elsewhere(directory);
  REDOUBT_TRY(Take(elsewhere, directory));
  claims_ = std::move(elsewhere);
  directory_ = directory;
  return Ok();
}

Status DataClaims::Take(FileClaims& claims, const std::string& directory) const {
  const std::string& rdb = config_.Text("dbfilename");
  const bool saves = !config_.Words("save").empty();
  const bool sole = (saves && config_.IsConfigured("save")) || !config_.Words("sentinels").empty();
  const bool appends = config_.Flag("appendonly");

  std::vector<std::string> wanted;
  if (saves || sole) wanted.push_back(rdb);
  if (sole) wanted.push_back(SoleUseOf(rdb));
  if (appends) wanted.push_back(AofName());
  const std::vector<std::string> before = claims.held();
  claims.Hold(std::move(wanted));

  Status outcome;
  const bool shared = (saves || sole) && claims.IsHeldByAnother(rdb);
  if (appends && claims.IsHeldByAnother(AofName())) {
    outcome = InUse(directory, AofName(), "appendfilename");
  } else if (shared && (sole || claims.IsHeldByAnother(SoleUseOf(rdb)))) {
    outcome = InUse(directory, rdb, "dbfilename");
  } else if (shared) {
    log::Warning("Snapshots will overwrite each other: {}",
                 InUse(directory, rdb, "dbfilename").message());
  }
  if (!outcome.ok()) claims.Hold(before);
  return outcome;
}

Status DataClaims::CheckRdb() const {
  const std::string& rdb = config_.Text("dbfilename");
  return claims_.IsHeldByAnother(SoleUseOf(rdb)) ? InUse(directory_, rdb, "dbfilename") : Ok();
}

Status DataClaims::CheckAof() const {
  const std::string aof = AofName();
  return claims_.IsHeldByAnother(aof) ? InUse(directory_, aof, "appendfilename") : Ok();
}

std::string DataClaims::AofName() const {
  return config_.Text("appenddirname") + "/" + config_.Text("appendfilename");
}

}  // namespace redoubt
