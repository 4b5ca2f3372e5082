#include "node/formats/rdb_value_reader.h"

#include <cmath>
#include <limits>

#include "node/formats/legacy_encodings.h"
#include "node/formats/rdb_stream.h"
#include "node/keyspace/hash_value.h"
#include "node/keyspace/list_value.h"
#include "node/keyspace/set_value.h"
#include "node/keyspace/sorted_set_value.h"

namespace redoubt {
namespace {

using rdb::Type;

constexpr ErrorText kFieldTtl{
    "a hash field has a time to live, which Redoubt cannot hold; remove it with HPERSIST at the "
    "source"};

Status AddElement(std::string_view element, const EncodingLimits& limits, ListValue& list) {
  if (element.size() > Quicklist::kMaxElementBytes) return ErrorText{"an element is too large"};
  list.Push(ListEnd::kBack, element, limits);
  return Ok();
}

Status AddNode(Result<Listpack> pack, const EncodingLimits& limits, ListValue& list) {
  REDOUBT_TRY(pack.status());
  list.AppendNode(*std::move(pack), limits);
  return Ok();
}

Status ReadListPart(Type type, RdbInput& in, const EncodingLimits& limits, ListValue& list) {
  if (type == Type::kList) return AddElement(in.String(), limits, list);
  if (type != Type::kListOfListpacks)
    return AddNode(ListpackFromZiplist(in.String()), limits, list);
  switch (in.Length()) {
    case rdb::kPlainNode:
      return AddElement(in.String(), limits, list);
    case rdb::kPackedNode:
      return AddNode(Listpack::FromBytes(in.String()), limits, list);
    default:
      return ErrorText{"a list node is of an unknown kind"};
  }
}

}  // namespace

EntryPtr RdbValueReader::Read(Type type, std::string_view key, UnixMillis expiry) {
  if (type == Type::kString) [[likely]] {
    const std::string_view text = in_.String();
    return in_.ok() ? Entry::OfString(key, text, expiry) : nullptr;
  }
  Result<EntryPtr> entry = ReadCollection(type, key, expiry);
  in_.Fail(entry.status());
  if (!in_.ok() || ((*entry)->element_count() == 0 && !(*entry)->holds<StreamValue>()))
    return nullptr;
  return *std::move(entry);
}

Result<EntryPtr> RdbValueReader::ReadCollection(Type type, std::string_view key,
                                                UnixMillis expiry) {
  const auto enter = [&](auto value) -> Result<EntryPtr> {
    REDOUBT_TRY(value.status());
    return Entry::OfValue(key, *std::move(value), expiry);
  };
  switch (type) {
    case Type::kList:
    case Type::kListZiplist:
    case Type::kListOfZiplists:
    case Type::kListOfListpacks:
      return enter(ReadList(type));
    case Type::kSet:
      return enter(ReadSet());
    case Type::kSetIntset:
      return enter(ReadIntset());
    case Type::kSetListpack:
      return enter(Adopt<SetValue>(Listpack::FromBytes(in_.String())));
    case Type::kSortedSet:
    case Type::kSortedSetWithTextScores:
      return enter(ReadSortedSet(type == Type::kSortedSetWithTextScores));
    case Type::kSortedSetZiplist:
      return enter(Adopt<SortedSetValue>(ListpackFromZiplist(in_.String())));
    case Type::kSortedSetListpack:
      return enter(Adopt<SortedSetValue>(Listpack::FromBytes(in_.String())));
    case Type::kHash:
    case Type::kHashWithTtls:
      return enter(ReadHash(type == Type::kHashWithTtls));
    case Type::kHashZipmap:
      return enter(Adopt<HashValue>(ListpackFromZipmap(in_.String())));
    case Type::kHashZiplist:
      return enter(Adopt<HashValue>(ListpackFromZiplist(in_.String())));
    case Type::kHashListpack:
      return enter(Adopt<HashValue>(Listpack::FromBytes(in_.String())));
    case Type::kHashListpackWithTtls:
      return enter(ReadHashListpackWithTtls());
    case Type::kEarlyHashWithTtls:
    case Type::kEarlyHashListpackWithTtls:
      return kFieldTtl;
    case Type::kStream1:
    case Type::kStream2:
    case Type::kStream3:
      return Entry::OfValue(key, ReadRdbStream(type, in_), expiry);
    case Type::kEarlyModule:
    case Type::kModule:
      return Error("the value is of the module type '{}', and Redoubt has no modules",
                   ReadModuleName(in_));
    default:
      return Error("{} is not a known type of value", static_cast<int>(type));
  }
}

template <typename T>
Result<T> RdbValueReader::Adopt(Result<Listpack> pack) {
  REDOUBT_TRY(pack.status());
  return T::FromListpack(*std::move(pack), limits_);
}

Result<ListValue> RdbValueReader::ReadList(Type type) {
  ListValue list;
  for (uint64_t left = type == Type::kListZiplist ? 1 : in_.Length(); left > 0 && in_.ok(); --left)
    in_.Fail(ReadListPart(type, in_, limits_, list));
  list.FinishLoading(limits_);
  return list;
}

Result<SetValue> RdbValueReader::ReadSet() {
  SetValue set;
  const uint64_t count = in_.Length();
  const size_t room = in_.Plausible(count);
  for (uint64_t i = 0; i < count && in_.ok(); ++i) {
    const std::string_view member = in_.String();
    if (i == 0) set.Reserve(room, member, limits_);
    if (!set.Add(member, limits_)) return ErrorText{"a set's member occurs twice"};
  }
  return set;
}

Result<SetValue> RdbValueReader::ReadIntset() {
  REDOUBT_TRY_ASSIGN(Intset integers, Intset::FromBytes(in_.String()));
  return SetValue::FromIntset(std::move(integers), limits_);
}

// Redis goes on writing a hash in the form with field expiry times after the last such time has
// gone. That hash can be loaded, though one that still has a time cannot.
Result<HashValue> RdbValueReader::ReadHash(bool with_ttls) {
  if (with_ttls) in_.Fixed<UnixMillis>();  // The earliest of them.
  HashValue hash;
  uint64_t left = in_.Length();
  hash.Reserve(in_.Plausible(left), limits_);
  for (; left > 0 && in_.ok(); --left) {
    if (with_ttls && in_.Length() != 0) return kFieldTtl;
    first_ = in_.String();
    if (!hash.Set(first_, in_.String(), limits_)) return ErrorText{"a hash's field occurs twice"};
  }
  return hash;
}

Result<HashValue> RdbValueReader::ReadHashListpackWithTtls() {
  in_.Fixed<UnixMillis>();
  REDOUBT_TRY_ASSIGN(const Listpack triples, Listpack::FromBytes(in_.String()));
  if (triples.size() % 3 != 0) return ErrorText{"a hash's field lacks its value or its time"};
  Listpack pairs;
  for (Listpack::Position at = triples.begin(); at != triples.end();) {
    const Element field = triples.Read(at);
    pairs.Append(field, triples.Read(at));
    if (triples.Read(at).ToInteger() != 0) return kFieldTtl;
  }
  return Adopt<HashValue>(std::move(pairs));
}

Result<SortedSetValue> RdbValueReader::ReadSortedSet(bool text_scores) {
  SortedSetValue set;
  uint64_t left = in_.Length();
  set.Reserve(in_.Plausible(left), limits_);
  for (; left > 0 && in_.ok(); --left) {
    first_ = in_.String();
    const double score = text_scores ? ReadTextScore() : in_.Fixed<double>();
    if (std::isnan(score)) return ErrorText{"a score is not a number"};
    if (!set.Set(first_, score, limits_)) return ErrorText{"a sorted set's member occurs twice"};
  }
  return set;
}

double RdbValueReader::ReadTextScore() {
  using Limits = std::numeric_limits<double>;
  switch (const uint8_t size = in_.Byte()) {
    case 253:
      return Limits::quiet_NaN();
    case 254:
      return Limits::infinity();
    case 255:
      return -Limits::infinity();
    default:
      return ParseDouble(in_.Bytes(size)).value_or(Limits::quiet_NaN());
  }
}

std::string ReadModuleName(RdbInput& in) {
  // Nine letters of six bits each, above ten bits of version.
  constexpr std::string_view kLetters =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
  const uint64_t id = in.Length();
  std::string name;
  for (int shift = 58; shift >= 10; shift -= 6) name += kLetters[id >> shift & 63];
  return name;
}

}  // namespace redoubt
