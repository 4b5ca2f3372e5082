#include "node/formats/rdb_loader.h"

#include <algorithm>
#include <array>
#include <thread>

#include "common/text.h"
#include "node/formats/rdb_input.h"
#include "node/formats/rdb_value_reader.h"

namespace redoubt {
namespace {

std::string Shown(std::string_view key) {
  constexpr size_t kMostShown = 200;
  return Quote(key.substr(0, kMostShown)) + (key.size() > kMostShown ? "..." : "");
}

class RdbLoader {
 public:
  RdbLoader(ByteSource& source, const RdbLoadOptions& options, LoadProgress& progress)
      : options_(options), progress_(progress), in_(source), values_(in_, options.limits) {}

  Result<LoadedSnapshot> Load();

 private:
  // What the opcodes before a key say about it.
  struct Attributes {
    UnixMillis expiry = kNoExpiry;
    std::optional<int64_t> idle_seconds;
    std::optional<int> frequency;
  };
  // An entry whose buckets are on their way into the cache.
  struct Waiting {
    EntryPtr entry;
    uint64_t hash = 0;
  };

  void ReadHeader();
  void ReadRecord(uint8_t lead);
  void ReadAux();
  void RefuseOpcode(uint8_t opcode);
  void ReadTableSizes();
  void ReadKey(rdb::Type type);
  void ReadChecksum();
  void SelectDatabase(uint64_t index);
  void StampAccess(Entry& entry, const Attributes& attributes) const;
  void Enqueue(EntryPtr entry);
  void InsertWaiting();
  bool has_point() const { return IsReplicationId(point_.id) && has_offset_; }
  KeyTable& table() { return loaded_.tables[db_]; }

  const RdbLoadOptions& options_;
  LoadProgress& progress_;
  RdbInput in_;
  RdbValueReader values_;
  LoadedSnapshot loaded_;
  size_t db_ = 0;
  std::string key_;
  std::string failed_key_;
  Attributes attributes_;
  ReplicationPoint point_;
  bool has_offset_ = false;
  uint64_t promised_keys_ = 0;  // Reserved for, and not yet seen.
  std::array<Waiting, 32> waiting_;
  size_t waiting_count_ = 0;
};

Result<LoadedSnapshot> RdbLoader::Load() {
  SelectDatabase(0);
  ReadHeader();
  for (uint8_t lead = in_.Byte(); in_.ok() && lead != rdb::kEnd; lead = in_.Byte()) {
    ReadRecord(lead);
    if (progress_.cancelled.load(std::memory_order_relaxed)) in_.Fail(ErrorText{"cancelled"});
  }
  InsertWaiting();
  if (loaded_.version >= rdb::kFirstVersionWithChecksum) ReadChecksum();
  if (!in_.ok())
    return in_.status().WithContext(fmt::format("at offset {}{}", in_.offset(), failed_key_));

  if (has_point()) loaded_.point = point_;
  progress_.bytes = loaded_.bytes = in_.offset();
  return std::move(loaded_);
}

void RdbLoader::ReadHeader() {
  std::string header(in_.Bytes(rdb::kMagic.size()));
  if (rdb::StartsRdb(header)) header += in_.Bytes(rdb::kHeaderBytes - header.size());
  const bool is_valkey = header.starts_with(rdb::kValkeyMagic);
  if (!is_valkey && !header.starts_with(rdb::kMagic))
    return in_.Fail(ErrorText{"this is not an RDB file"});
  const std::string_view digits =
      std::string_view(header).substr((is_valkey ? rdb::kValkeyMagic : rdb::kMagic).size());
  const int first = is_valkey ? rdb::kFirstValkeyVersion : 1;
  const int last = is_valkey ? rdb::kLastValkeyVersion : rdb::kFirstValkeyVersion - 1;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), loaded_.version);
  if (end != digits.end() || loaded_.version < first || loaded_.version > last)
    in_.Fail(Error("RDB version {} is not one of {} to {}", Quote(digits), first, last));
}

void RdbLoader::ReadRecord(uint8_t lead) {
  switch (lead) {
    case rdb::kExpiryMillis:
      attributes_.expiry = std::max(in_.Fixed<UnixMillis>(), kNoExpiry + 1);
      return;
    case rdb::kExpirySeconds:
      attributes_.expiry = in_.Fixed<int32_t>() * UnixMillis{1000};
      return;
    case rdb::kIdle:
      attributes_.idle_seconds = std::min<uint64_t>(in_.Length(), INT64_MAX);
      return;
    case rdb::kFrequency:
      attributes_.frequency = in_.Byte();
      return;
    case rdb::kSelectDb:
      return SelectDatabase(in_.Length());
    case rdb::kTableSizes:
      return ReadTableSizes();
    case rdb::kAux:
      return ReadAux();
    case rdb::kSlotInfo:  // A slot and its two sizes, which are only hints.
      for (int i = 0; i < 3; ++i) in_.Length();
      return;
    case rdb::kFunction:
      loaded_.functions.emplace_back(in_.String());
      return;
    case rdb::kEarlyFunction:
      return in_.Fail(ErrorText{"a function is in the format of Redis 7.0's release candidates"});
    case rdb::kModuleAux:
      loaded_.skipped_modules.insert(ReadModuleName(in_));
      return SkipModuleData(in_);
    default:
      return lead >= rdb::kLowestOpcode ? RefuseOpcode(lead)
                                        : ReadKey(static_cast<rdb::Type>(lead));
  }
}

// A record does not state its length, so one that is unknown cannot be skipped.
void RdbLoader::RefuseOpcode(uint8_t opcode) {
  const bool is_valkey = rdb::FamilyOf(loaded_.version) == rdb::Family::kValkey;
  if (is_valkey && opcode == rdb::kValkeySlotImport)
    return in_.Fail(ErrorText{"Valkey was importing slots; save again when that has ended"});
  in_.Fail(Error("{} is not a known opcode in {} RDB version {}", opcode,
                 is_valkey ? "Valkey's" : "Redis's", loaded_.version));
}

void RdbLoader::ReadAux() {
  const std::string name(in_.String());
  const std::string_view value = in_.String();
  const std::optional<uint64_t> number = ParseUnsigned(value);
  if (name == rdb::kAuxReplicationId) point_.id = value;
  if (name == rdb::kAuxSessions) loaded_.session_records.emplace_back(value);
  if (!number) return;
  if (name == rdb::kAuxDataEpoch) point_.data_epoch = *number;
  if (name == rdb::kAuxStreamDb && *number < options_.database_count)
    point_.stream_db = static_cast<int>(*number);
  if (name == rdb::kAuxOffset && *number <= INT64_MAX) {
    point_.offset = *number;
    has_offset_ = true;
  }
}

void RdbLoader::ReadTableSizes() {
  const size_t keys = in_.Plausible(in_.Length());
  in_.Length();  // How many of them expire, which takes no room of its own.
  // If fewer keys came than the last size hint stated, further hints are ignored. Otherwise a small
  // file could make the loader reserve a great deal of memory.
  if (promised_keys_ > 0 || options_.check_only) return;
  promised_keys_ = keys;
  table().Reserve(keys);
}

void RdbLoader::ReadKey(rdb::Type type) {
  const Attributes attributes = std::exchange(attributes_, {});
  key_ = in_.String();
  if (key_.size() > Entry::kMaxKeyBytes) in_.Fail(ErrorText{"a key is longer than 1 GB"});
  if (!in_.ok()) return;
  if (type == rdb::Type::kModule && options_.on_module_value) {
    options_.on_module_value(static_cast<int>(db_), key_, ReadModuleName(in_));
    return SkipModuleData(in_);
  }
  EntryPtr entry = values_.Read(loaded_.version, type, key_, attributes.expiry);
  if (promised_keys_ > 0) --promised_keys_;
  if (in_.TakeMiscount() && loaded_.miscounted_streams++ == 0)
    loaded_.first_miscounted_stream = Shown(key_);
  progress_.bytes.store(in_.offset(), std::memory_order_relaxed);

  if (!in_.ok()) {
    failed_key_ = fmt::format(", key {} in database {}", Shown(key_), db_);
  } else if (entry == nullptr) {
    ++loaded_.empty_keys;
  } else if (entry->has_expiry() && attributes.expiry < options_.expired_before && !has_point()) {
    ++loaded_.expired_keys;
  } else {
    progress_.keys.store(++loaded_.keys, std::memory_order_relaxed);
    StampAccess(*entry, attributes);
    if (!options_.check_only) Enqueue(std::move(entry));
  }
  if (options_.key_delay.count() > 0) std::this_thread::sleep_for(options_.key_delay);
}

void RdbLoader::ReadChecksum() {
  const uint64_t computed = in_.Checksum();
  const auto stored = in_.Fixed<uint64_t>();
  // Zero is what `rdbchecksum no` writes.
  if (stored != 0 && stored != computed)
    in_.Fail(ErrorText{"the checksum is wrong, so a byte before it has changed"});
}

void RdbLoader::SelectDatabase(uint64_t index) {
  if (index >= options_.database_count) {
    return in_.Fail(Error("there is data for database {}, but `databases` is {}", index,
                          options_.database_count));
  }
  InsertWaiting();
  db_ = index;
  if (db_ >= loaded_.tables.size() && !options_.check_only) loaded_.tables.resize(db_ + 1);
  if (options_.count_slots) table().CountSlots();
}

void RdbLoader::StampAccess(Entry& entry, const Attributes& attributes) const {
  const AccessClock& clock = options_.access;
  if (clock.count_frequency && attributes.frequency) {
    clock.SetFrequency(entry, *attributes.frequency);
  } else if (!clock.count_frequency && attributes.idle_seconds) {
    clock.SetIdleSeconds(entry, *attributes.idle_seconds);
  } else {
    clock.Stamp(entry);
  }
}

void RdbLoader::Enqueue(EntryPtr entry) {
  const uint64_t hash = HashKey(entry->key());
  table().keys().table().PrefetchBucket(hash);
  waiting_[waiting_count_++] = {std::move(entry), hash};
  if (waiting_count_ == waiting_.size()) InsertWaiting();
}

void RdbLoader::InsertWaiting() {
  for (auto& [entry, hash] : std::span(waiting_).first(std::exchange(waiting_count_, 0))) {
    if (table().keys().Find(entry->key(), hash) != nullptr)
      return in_.Fail(Error("the key {} occurs twice in database {}", Shown(entry->key()), db_));
    table().Insert(std::move(entry), hash);
  }
}

}  // namespace

Result<LoadedSnapshot> LoadRdb(ByteSource& source, const RdbLoadOptions& options,
                               LoadProgress& progress) {
  return RdbLoader(source, options, progress).Load();
}

}  // namespace redoubt
