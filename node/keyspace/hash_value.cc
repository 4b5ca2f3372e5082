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
Listpack::Position VisitField(const Listpack& pack, Listpack::Position at,
                              HashValue::Visitor visit) {
  NumberBuffer field_buffer;
  NumberBuffer value_buffer;
  const std::string_view field = pack.Read(at).Text(field_buffer);
  visit(field, pack.Read(at).Text(value_buffer));
  return at;
}

bool SuitsListpack(const Listpack& pack, std::string_view field, std::string_view value,
                   const EncodingLimits& limits) {
  return std::cmp_less_equal(std::max(field.size(), value.size()),
                             limits.hash_max_listpack_value) &&
         pack.HasRoomFor(field.size() + value.size());
}

}  // namespace

Result<HashValue> HashValue::FromListpack(Listpack pack, const EncodingLimits& limits) {
  if (pack.size() % kEntriesPerField != 0) return ErrorText{"hash has a field without a value"};
  if (HasDuplicates(pack, kEntriesPerField)) return ErrorText{"hash has a field twice"};
  HashValue hash;
  hash.fields_.Assign(std::move(pack));
  hash.Reserve(hash.size(), limits);
  return hash;
}

size_t HashValue::MemoryUsage(size_t samples) const { return fields_.MemoryUsage(samples); }

HashValue HashValue::Clone() const {
  HashValue copy;
  copy.fields_.CopyFrom(fields_);
  return copy;
}

std::optional<Element> HashValue::Get(std::string_view field) const {
  if (const Listpack* pack = listpack()) {
    const Listpack::Position at = FindField(*pack, field);
    if (at == pack->end()) return std::nullopt;
    return pack->Get(pack->Next(at));
  }
  const StringTable::Item* item = table()->items().Find(field);
  if (item == nullptr) return std::nullopt;
  return Element::Verbatim(item->value());
}

void HashValue::ForEach(Visitor visit) const {
  if (const Listpack* pack = listpack()) {
    for (auto at = pack->begin(); at != pack->end();) at = VisitField(*pack, at, visit);
  } else {
    for (const StringTable::Item* item : table()->items()) visit(item->key(), item->value());
  }
}

uint64_t HashValue::Scan(uint64_t cursor, Visitor visit) const {
  if (listpack()) {
    ForEach(visit);
    return 0;
  }
  return table()->items().Scan(
      cursor, [visit](const StringTable::Item* item) { visit(item->key(), item->value()); });
}

void HashValue::SampleDistinct(size_t count, Random& random, Visitor visit) const {
  if (table()) {
    return table()->SampleDistinct(
        count, random, [visit](const StringTable::Item& item) { visit(item.key(), item.value()); });
  }
  Selection selection(count, size(), random);
  ForEach([&](std::string_view field, std::string_view value) {
    if (selection.TakeNext()) visit(field, value);
  });
}

void HashValue::SampleRepeating(FunctionRef<bool()> more, Random& random, Visitor visit) const {
  if (const Listpack* pack = listpack()) {
    std::vector<Listpack::Position> fields;
    fields.reserve(size());
    for (auto at = pack->begin(); at != pack->end(); at = pack->Next(pack->Next(at))) {
      fields.push_back(at);
    }
    while (more()) VisitField(*pack, fields[random.Below(fields.size())], visit);
    return;
  }
  while (more()) {
    const StringTable::Item* item = table()->items().RandomItem(random);
    visit(item->key(), item->value());
  }
}

bool HashValue::Set(std::string_view field, std::string_view value, const EncodingLimits& limits) {
  if (listpack() && !SuitsListpack(*listpack(), field, value, limits)) ConvertToTable(size() + 1);
  Listpack* const pack = fields_.listpack();
  if (pack == nullptr) return fields_.large()->Set(field, value);

  const Listpack::Position at = FindField(*pack, field);
  const bool is_new = at == pack->end();
  if (is_new) {
    pack->Append(field, value);
  } else {
    pack->Replace(pack->Next(at), value);
  }
  Reserve(size(), limits);
  return is_new;
}

bool HashValue::Remove(std::string_view field) {
  Listpack* const pack = fields_.listpack();
  if (pack == nullptr) return fields_.large()->Erase(field);
  const Listpack::Position at = FindField(*pack, field);
  if (at == pack->end()) return false;
  pack->Erase(at, kEntriesPerField);
  return true;
}

void HashValue::Reserve(size_t fields, const EncodingLimits& limits) {
  if (listpack() && std::cmp_greater(fields, limits.hash_max_listpack_entries)) {
    ConvertToTable(fields);
  }
}

void HashValue::ConvertToTable(size_t room) {
  auto large = std::make_unique<StringTable>();
  large->Reserve(room);
  ForEach([&](std::string_view field, std::string_view value) { large->Add(field, value); });
  fields_.Assign(std::move(large));
}

}  // namespace redoubt
