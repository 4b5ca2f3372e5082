#include "node/server/persistence/dataset.h"

#include "node/keyspace/keyspace.h"
#include "node/server/config/config.h"

namespace redoubt {
namespace {

class NoReplication final : public ReplicationObserver {
 public:
  std::optional<ReplicationPoint> Point() override { return std::nullopt; }
  uint64_t Offset() override { return 0; }
  int StreamDb() override { return 0; }
  void OnRecovered(const Recovery&) override {}
  void OnDiskFailed(bool) override {}
  void OnAofSynced() override {}
  void OnChildEnded() override {}
};

ReplicationObserver& NoObserver() {
  static NoReplication stateless;
  return stateless;
}

}  // namespace

Dataset::Dataset(Keyspace& keyspace, Config& config)
    : keyspace_(keyspace),
      compress_(config.Flag("rdbcompression")),
      checksum_(config.Flag("rdbchecksum")),
      eviction_policy_(config.Text("maxmemory-policy")),
      save_delay_micros_(config.Integer("rdb-key-save-delay")),
      load_delay_micros_(config.Integer("key-load-delay")),
      observer_(&NoObserver()) {}

uint64_t Dataset::changes() const { return keyspace_.gate().changes(); }

bool Dataset::empty() const {
  return keyspace_.KeyCount() == 0 &&
         (functions_ ? functions_->Sources() : kept_functions_).empty();
}

std::optional<ReplicationPoint> Dataset::Point() const {
  keyspace_.gate().effects().Flush();
  return observer_->Point();
}

Result<SnapshotSource> Dataset::Capture() const {
  EffectStream& effects = keyspace_.gate().effects();
  if (effects.unit_has_effects()) return ErrorText{"a transaction or a script is half done"};
  effects.Cut();
  return SnapshotSource{
      .keyspace = keyspace_,
      .functions = functions_ ? functions_->Sources() : kept_functions_,
      .point = observer_->Point(),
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
  if (functions_ != nullptr) {
    REDOUBT_TRY(functions_->Replace(std::move(snapshot.functions)));
  } else {
    kept_functions_ = std::move(snapshot.functions);
  }
  snapshot.tables.resize(keyspace_.databases().size());
  for (Database& db : keyspace_.databases()) {
    KeyTable& table = snapshot.tables[db.index()];
    if (table.size() > 0 || db.table().size() > 0)
      keyspace_.freer().Free(db.ReplaceTable(std::move(table)), /*lazily=*/true);
  }
  keyspace_.gate().CountChanges(snapshot.keys);
  return Ok();
}

}  // namespace redoubt
