#include "node/persistence/dataset.h"

#include <set>

#include "common/log.h"
#include "common/text.h"
#include "node/engine/config/config.h"
#include "node/keyspace/keyspace.h"
#include "node/lua/shebang.h"

namespace redoubt {
namespace {

Result<FunctionSources> Unite(FunctionSources added, FunctionSources present, bool overwrite) {
  std::set<std::string> names;
  for (const std::string& source : added) {
    REDOUBT_TRY_ASSIGN(std::string name, ReadLibraryName(source));
    names.insert(std::move(name));
  }
  for (std::string& source : present) {
    REDOUBT_TRY_ASSIGN(const std::string name, ReadLibraryName(source));
    if (!names.contains(name)) {
      added.push_back(std::move(source));
    } else if (!overwrite) {
      return Error("the library {} exists already", Quote(name));
    }
  }
  return added;
}

void WarnOfSkippedModules(const LoadedSnapshot& snapshot) {
  for (const std::string& name : snapshot.skipped_modules) {
    log::Warning("Skipped the auxiliary data of the module type '{}', as Redoubt has no modules",
                 name);
  }
}

}  // namespace

Dataset::Dataset(Keyspace& keyspace, Config& config, FunctionStore& functions,
                 ReplicationObserver& observer)
    : keyspace_(keyspace),
      compress_(config.Flag("rdbcompression")),
      family_(config.Text("rdb-family")),
      checksum_(config.Flag("rdbchecksum")),
      eviction_policy_(config.Text("maxmemory-policy")),
      save_delay_micros_(config.Integer("rdb-key-save-delay")),
      load_delay_micros_(config.Integer("key-load-delay")),
      functions_(functions),
      observer_(observer) {}

const Clock& Dataset::clock() const { return keyspace_.clock(); }

uint64_t Dataset::changes() const { return keyspace_.notifier().changes(); }

bool Dataset::empty() const { return keyspace_.KeyCount() == 0 && functions_.Sources().empty(); }

std::optional<ReplicationPoint> Dataset::Point() const {
  keyspace_.notifier().journal().Flush();
  return observer_.Point();
}

Result<SnapshotSource> Dataset::Capture() const {
  if (dropped_) return ErrorText{"the data was dropped for a full sync that has not ended"};
  Journal& journal = keyspace_.notifier().journal();
  if (journal.unit_has_effects()) return ErrorText{"a transaction or a script is half done"};
  journal.Cut();
  return SnapshotSource{
      .keyspace = keyspace_,
      .functions = functions_.Sources(),
      .point = observer_.Point(),
      .session_records = observer_.SessionRecords(),
      .family = rdb::FamilyNamed(family_),
      .compress = compress_,
      .checksum = checksum_,
      .with_access = eviction_policy_.ends_with("-lru") || eviction_policy_.ends_with("-lfu"),
      .key_delay = Micros(save_delay_micros_)};
}

RdbLoadOptions Dataset::LoadOptions() const {
  return {.database_count = keyspace_.databases().size(),
          .count_slots = keyspace_.sharded(),
          .limits = keyspace_.limits(),
          .access = keyspace_.access(),
          .key_delay = Micros(load_delay_micros_)};
}

Status Dataset::Install(LoadedSnapshot& snapshot) {
  REDOUBT_TRY(functions_.Replace(std::move(snapshot.functions)));
  observer_.ReplaceSessionRecords(snapshot.session_records);
  WarnOfSkippedModules(snapshot);
  snapshot.tables.resize(keyspace_.databases().size());
  for (Database& db : keyspace_.databases()) {
    KeyTable& table = snapshot.tables[db.index()];
    if (table.size() > 0 || db.table().size() > 0)
      db.ReplaceTable(std::move(table), /*lazily=*/true);
  }
  keyspace_.notifier().CountChanges(snapshot.keys);
  dropped_ = false;
  return Ok();
}

void Dataset::Clear() {
  LoadedSnapshot nothing;
  REDOUBT_CHECK(Install(nothing).ok());
}

void Dataset::Drop() {
  Clear();
  dropped_ = true;
  observer_.OnDataDropped();
}

Status Dataset::Add(LoadedSnapshot& snapshot, bool overwrite) {
  for (size_t index = 0; index < snapshot.tables.size() && !overwrite; ++index) {
    for (const Entry* entry : snapshot.tables[index].keys()) {
      if (keyspace_.databases()[index].table().keys().Find(entry->key()) != nullptr)
        return Error("the key {} exists already", Quote(entry->key().substr(0, 128)));
    }
  }
  REDOUBT_TRY_ASSIGN(FunctionSources sources,
                     Unite(std::move(snapshot.functions), functions_.Sources(), overwrite));
  REDOUBT_TRY(functions_.Replace(std::move(sources)));
  WarnOfSkippedModules(snapshot);
  for (size_t index = 0; index < snapshot.tables.size(); ++index)
    keyspace_.databases()[index].Merge(std::move(snapshot.tables[index]));
  keyspace_.notifier().CountChanges(snapshot.keys);
  return Ok();
}

}  // namespace redoubt
