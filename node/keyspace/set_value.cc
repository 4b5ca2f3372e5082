#include "node/keyspace/set_value.h"

#include <algorithm>
#include <vector>

#include "node/structures/listpack_sequence.h"
#include "node/structures/selection.h"

namespace redoubt {
namespace {

Listpack::Position FindMember(const Listpack& pack, std::string_view member) {
  return pack.Find(Element::Verbatim(member), pack.begin());
}

size_t LongestText(const Intset& integers) {
  if (integers.size() == 0) return 0;
  NumberBuffer buffer;
  const size_t lowest = FormatInteger(integers[0], buffer).size();
  return std::max(lowest, FormatInteger(integers[integers.size() - 1], buffer).size());
}

}  // namespace

SetValue SetValue::FromIntset(Intset integers, const EncodingLimits& limits) {
  SetValue set;
  set.integers_ = std::move(integers);
  set.ConvertIfOver(set.size(), limits);
  return set;
}

Result<SetValue> SetValue::FromListpack(Listpack pack, const EncodingLimits& limits) {
  if (HasDuplicates(pack, 1)) return ErrorText{"set has a member twice"};
  SetValue set;
  set.integers_.reset();
  set.strings_.Assign(std::move(pack));
  set.ConvertIfOver(set.size(), limits);
  return set;
}

std::string_view SetValue::encoding() const {
  if (intset()) return "intset";
  return listpack() ? "listpack" : "hashtable";
}

size_t SetValue::size() const {
  if (intset()) return intset()->size();
  return listpack() ? listpack()->size() : table()->size();
}

size_t SetValue::MemoryUsage(size_t samples) const {
  return intset() ? intset()->AllocatedBytes() : strings_.MemoryUsage(samples);
}

uint64_t SetValue::Defragment(uint64_t cursor) {
  if (integers_) integers_->Defragment();
  return strings_.Defragment(cursor);
}

SetValue SetValue::Clone() const {
  SetValue copy;
  if (intset()) {
    copy.integers_ = intset()->Clone();
  } else {
    copy.integers_.reset();
    copy.strings_.CopyFrom(strings_);
  }
  return copy;
}

bool SetValue::Contains(std::string_view member) const {
  if (table()) return table()->items().Find(member) != nullptr;
  if (listpack()) return FindMember(*listpack(), member) != listpack()->end();
  const std::optional<int64_t> integer = ParseInteger(member);
  return integer && intset()->Contains(*integer);
}

void SetValue::ForEach(Visitor visit) const {
  ForEachWhile([visit](std::string_view member) {
    visit(member);
    return true;
  });
}

void SetValue::ForEachWhile(FunctionRef<bool(std::string_view)> visit) const {
  NumberBuffer buffer;
  if (const Intset* integers = intset()) {
    for (size_t rank = 0; rank < integers->size(); ++rank) {
      if (!visit(FormatInteger((*integers)[rank], buffer))) return;
    }
  } else if (const Listpack* pack = listpack()) {
    for (auto at = pack->begin(); at != pack->end();) {
      if (!visit(pack->Read(at).Text(buffer))) return;
    }
  } else {
    for (const StringTable::Item* item : table()->items()) {
      if (!visit(item->key())) return;
    }
  }
}

uint64_t SetValue::Scan(uint64_t cursor, Visitor visit) const {
  if (!table()) {
    ForEach(visit);
    return 0;
  }
  return table()->items().Scan(cursor,
                               [visit](const StringTable::Item* item) { visit(item->key()); });
}

void SetValue::SampleDistinct(size_t count, Random& random, Visitor visit) const {
  NumberBuffer buffer;
  if (count == 1) {
    if (table()) return visit(table()->items().RandomItem(random)->key());
    const size_t rank = random.Below(size());
    if (intset()) return visit(FormatInteger((*intset())[rank], buffer));
    return visit(listpack()->Get(listpack()->Seek(static_cast<int64_t>(rank))).Text(buffer));
  }
  if (table()) {
    return table()->SampleDistinct(count, random,
                                   [visit](const StringTable::Item& item) { visit(item.key()); });
  }
  Selection selection(count, size(), random);
  ForEach([&](std::string_view member) {
    if (selection.TakeNext()) visit(member);
  });
}

void SetValue::SampleRepeating(FunctionRef<bool()> more, Random& random, Visitor visit) const {
  const Listpack* const pack = listpack();
  if (pack == nullptr) {
    while (more()) SampleDistinct(1, random, visit);
    return;
  }
  std::vector<Element> members;
  members.reserve(size());
  for (auto at = pack->begin(); at != pack->end();) members.push_back(pack->Read(at));
  NumberBuffer buffer;
  while (more()) visit(members[random.Below(members.size())].Text(buffer));
}

bool SetValue::Add(std::string_view member, const EncodingLimits& limits) {
  if (table()) return strings_.large()->Add(member);
  if (const std::optional<int64_t> integer = ParseInteger(member); integer && intset()) {
    if (!integers_->Add(*integer)) return false;
    ConvertIfOver(size(), limits);
    return true;
  }
  if (Contains(member)) return false;
  if (!SuitsListpack(member, limits)) {
    ConvertToTable(size() + 1);
    return strings_.large()->Add(member);
  }
  if (intset()) ConvertToListpack();
  strings_.listpack()->Append(member);
  return true;
}

bool SetValue::Remove(std::string_view member) {
  if (table()) return strings_.large()->Erase(member);
  if (intset()) {
    const std::optional<int64_t> integer = ParseInteger(member);
    return integer && integers_->Remove(*integer);
  }
  const Listpack::Position at = FindMember(*listpack(), member);
  if (at == listpack()->end()) return false;
  strings_.listpack()->Erase(at);
  return true;
}

void SetValue::Reserve(size_t members, std::string_view first, const EncodingLimits& limits) {
  if (intset() && size() == 0 &&
      (!ParseInteger(first) || std::cmp_greater(members, limits.set_max_intset_entries))) {
    ConvertToListpack();
  }
  ConvertIfOver(members, limits);
}

bool SetValue::SuitsListpack(std::string_view newcomer, const EncodingLimits& limits) const {
  const size_t longest = std::max(newcomer.size(), intset() ? LongestText(*intset()) : 0);
  const size_t converted_bytes = intset() ? size() * Listpack::EntryBytes(INT64_MAX) : 0;
  return std::cmp_less(size(), limits.set_max_listpack_entries) &&
         std::cmp_less_equal(longest, limits.set_max_listpack_value) &&
         strings_.listpack()->HasRoomFor(converted_bytes + newcomer.size());
}

void SetValue::ConvertIfOver(size_t members, const EncodingLimits& limits) {
  if (table()) return;
  const int64_t limit = intset()
                            ? std::min<int64_t>(limits.set_max_intset_entries, Intset::kMaxMembers)
                            : limits.set_max_listpack_entries;
  if (std::cmp_greater(members, limit)) ConvertToTable(members);
}

void SetValue::ConvertToListpack() {
  for (size_t rank = 0; rank < intset()->size(); ++rank) {
    strings_.listpack()->Append((*intset())[rank]);
  }
  integers_.reset();
}

void SetValue::ConvertToTable(size_t room) {
  auto large = std::make_unique<StringTable>();
  large->Reserve(room);
  ForEach([&](std::string_view member) { large->Add(member); });
  integers_.reset();
  strings_.Assign(std::move(large));
}

}  // namespace redoubt
