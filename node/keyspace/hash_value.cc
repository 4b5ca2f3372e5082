#include "node/keyspace/hash_value.h"

#include <algorithm>
#include <vector>

#include "node/structures/listpack_sequence.h"
#include "node/structures/selection.h"

namespace redoubt {
namespace {

static_assert(sizeof(HashValue) == 8, "Most hashes are small, so this counts in every field");

constexpr size_t kEntriesPerField = 2;

Listpack::Position FindField(const Listpack& pack, std::string_view field) {
  return pack.Find(Element::Verbatim(field), pack.begin(), kEntriesPerField);
}

// Returns the position of the next field.
Listpack::Position VisitField(const Listpack& pack, bool has_triples, Listpack::Position at,
                              const auto& visit) {
  NumberBuffer field_buffer;
  NumberBuffer value_buffer;
  const std::string_view field = pack.Read(at).Text(field_buffer);
  const std::string_view value = pack.Read(at).Text(value_buffer);
  visit(field, value, has_triples ? ExpiringHash::ReadDeadline(pack, at) : kNoExpiry);
  return at;
}

void VisitItem(const StringTable::Item& item, const auto& visit) {
  visit(item.key(), item.value(), FieldTable::DeadlineOf(item));
}

// `pack` is the hash's listpack of either kind, or null.
void VisitFields(const HashValue& hash, const Listpack* pack, const auto& visit) {
  if (pack == nullptr) {
    for (const StringTable::Item* item : hash.table()->items()) VisitItem(*item, visit);
    return;
  }
  const bool has_triples = hash.expiring() != nullptr;
  for (auto at = pack->begin(); at != pack->end();) at = VisitField(*pack, has_triples, at, visit);
}

bool SuitsListpack(const Listpack& pack, std::string_view field, std::string_view value,
                   const EncodingLimits& limits) {
  return std::cmp_less_equal(std::max(field.size(), value.size()),
                             limits.hash_max_listpack_value) &&
         pack.HasRoomFor(field.size() + value.size());
}

}  // namespace

HashValue::HashValue(HashValue&& other) noexcept {
  if (other.listpack()) {
    std::construct_at(&pairs_, std::move(other.pairs_));
  } else {
    tagged_ = other.tagged_;
    std::construct_at(&other.pairs_);
  }
}

void HashValue::Destroy() {
  if (listpack()) return std::destroy_at(&pairs_);
  expiring() ? delete expiring() : delete Untagged<StringTable>();
}

template <typename T>
void HashValue::Become(Tag new_tag, std::unique_ptr<T> owned) {
  Destroy();
  tagged_ = reinterpret_cast<uintptr_t>(owned.release()) | new_tag;
}

Result<HashValue> HashValue::FromListpack(Listpack pack, const EncodingLimits& limits) {
  if (pack.size() % kEntriesPerField != 0) return ErrorText{"hash has a field without a value"};
  if (HasDuplicates(pack, kEntriesPerField)) return ErrorText{"hash has a field twice"};
  HashValue hash;
  hash.pairs_ = std::move(pack);
  hash.Reserve(hash.size(), limits);
  return hash;
}

size_t HashValue::MemoryUsage(size_t samples) const {
  if (listpack()) return pairs_.AllocatedBytes();
  return expiring() ? expiring()->MemoryUsage(samples) : table()->MemoryUsage(samples);
}

HashValue HashValue::Clone() const {
  HashValue copy;
  if (listpack()) {
    copy.pairs_ = pairs_.Clone();
  } else if (expiring()) {
    copy.Become(kExpiring, expiring()->Clone());
  } else {
    copy.Become(kStrings, table()->Clone());
  }
  return copy;
}

uint64_t HashValue::Defragment(uint64_t cursor) {
  if (expiring()) return expiring()->Defragment(cursor);
  if (!listpack()) return Untagged<StringTable>()->Defragment(cursor);
  pairs_.Defragment();
  return 0;
}

std::optional<HashField> HashValue::Find(std::string_view field) const {
  if (const Listpack* pack = listpack()) {
    const Listpack::Position at = FindField(*pack, field);
    if (at == pack->end()) return std::nullopt;
    return HashField{pack->Get(pack->Next(at)), kNoExpiry};
  }
  if (expiring()) return expiring()->Find(field);
  const StringTable::Item* item = table()->items().Find(field);
  if (item == nullptr) return std::nullopt;
  return HashField{Element::Verbatim(item->value()), kNoExpiry};
}

void HashValue::ForEach(Visitor visit) const {
  VisitFields(
      *this, AnyListpack(),
      [visit](std::string_view field, std::string_view value, UnixMillis) { visit(field, value); });
}

void HashValue::ForEachWithDeadline(FieldVisitor visit) const {
  VisitFields(*this, AnyListpack(), visit);
}

uint64_t HashValue::Scan(uint64_t cursor, FieldVisitor visit) const {
  if (AnyListpack()) {
    ForEachWithDeadline(visit);
    return 0;
  }
  return table()->items().Scan(cursor,
                               [visit](const StringTable::Item* item) { VisitItem(*item, visit); });
}

void HashValue::SampleDistinct(size_t count, Random& random, FieldVisitor visit) const {
  if (table()) {
    return table()->SampleDistinct(
        count, random, [visit](const StringTable::Item& item) { VisitItem(item, visit); });
  }
  Selection selection(count, size(), random);
  ForEachWithDeadline([&](std::string_view field, std::string_view value, UnixMillis deadline) {
    if (selection.TakeNext()) visit(field, value, deadline);
  });
}

void HashValue::SampleRepeating(FunctionRef<bool()> more, Random& random,
                                FieldVisitor visit) const {
  if (const Listpack* pack = AnyListpack()) {
    const bool has_triples = expiring() != nullptr;
    std::vector<Listpack::Position> fields;
    fields.reserve(size());
    for (auto at = pack->begin(); at != pack->end();) {
      fields.push_back(at);
      at = pack->Next(pack->Next(at));
      if (has_triples) at = pack->Next(at);
    }
    while (more()) VisitField(*pack, has_triples, fields[random.Below(fields.size())], visit);
    return;
  }
  while (more()) VisitItem(*table()->items().RandomItem(random), visit);
}

bool HashValue::Set(std::string_view field, std::string_view value, const EncodingLimits& limits,
                    UnixMillis deadline) {
  if (const Listpack* pack = AnyListpack(); pack && !SuitsListpack(*pack, field, value, limits))
    ConvertToTable(size() + 1);
  bool is_new = false;
  if (expiring() || deadline > kKeepDeadline) {
    is_new = MakeExpiring().Set(field, value, deadline);
  } else if (!listpack()) {
    return Untagged<StringTable>()->Set(field, value);
  } else if (const Listpack::Position at = FindField(pairs_, field); at != pairs_.end()) {
    pairs_.Replace(pairs_.Next(at), value);
  } else {
    pairs_.Append(field, value);
    is_new = true;
  }
  Reserve(size(), limits);
  return is_new;
}

void HashValue::SetDeadline(std::string_view field, UnixMillis deadline) {
  if (expiring() || deadline != kNoExpiry) MakeExpiring().SetDeadline(field, deadline);
}

bool HashValue::Remove(std::string_view field) {
  if (expiring()) return expiring()->Remove(field);
  if (!listpack()) return Untagged<StringTable>()->Erase(field);
  const Listpack::Position at = FindField(pairs_, field);
  if (at == pairs_.end()) return false;
  pairs_.Erase(at, kEntriesPerField);
  return true;
}

void HashValue::Reserve(size_t fields, const EncodingLimits& limits) {
  if (std::cmp_greater(fields, limits.hash_max_listpack_entries) && AnyListpack())
    ConvertToTable(fields);
}

void HashValue::ConvertToTable(size_t room) {
  if (expiring()) return expiring()->ConvertToTable(room);
  auto large = std::make_unique<StringTable>();
  large->Reserve(room);
  ForEach([&](std::string_view field, std::string_view value) { large->Add(field, value); });
  Become(kStrings, std::move(large));
}

ExpiringHash& HashValue::MakeExpiring() {
  if (listpack()) {
    Become(kExpiring, std::make_unique<ExpiringHash>(pairs_));
  } else if (!expiring()) {
    Become(kExpiring, std::make_unique<ExpiringHash>(std::move(*Untagged<StringTable>())));
  }
  return *expiring();
}

}  // namespace redoubt
