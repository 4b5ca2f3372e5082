#include "node/formats/rdb_value_reader.h"

#include <cmath>
#include <limits>

#include "node/formats/legacy_encodings.h"
#include "node/formats/rdb_hash.h"
#include "node/formats/rdb_stream.h"
#include "node/keyspace/list_value.h"
#include "node/keyspace/set_value.h"
#include "node/keyspace/sorted_set_value.h"

namespace redoubt {
namespace {

using rdb::Type;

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

EntryPtr RdbValueReader::Read(int version, Type type, std::string_view key, UnixMillis expiry) {
  if (type == Type::kString) [[likely]] {
    const std::string_view text = in_.String();
    return in_.ok() ? Entry::OfString(key, text, expiry) : nullptr;
  }
  Result<EntryPtr> entry = ReadCollection(version, type, key, expiry);
  in_.Fail(entry.status());
  if (!in_.ok() || ((*entry)->element_count() == 0 && !(*entry)->holds<StreamValue>()))
    return nullptr;
  return *std::move(entry);
}

Result<EntryPtr> RdbValueReader::ReadCollection(int version, Type type, std::string_view key,
                                                UnixMillis expiry) {
  const auto enter = [&](auto value) -> Result<EntryPtr> {
    REDOUBT_TRY(value.status());
    return Entry::OfValue(key, *std::move(value), expiry);
  };
  const bool is_valkey = rdb::FamilyOf(version) == rdb::Family::kValkey;
  if (!IsKnownRdbType(version, type)) {
    return Error("{} is not a known type of value in {} RDB version {}", static_cast<int>(type),
                 is_valkey ? "Valkey's" : "Redis's", version);
  }
  if (is_valkey && type == rdb::kValkeyHashWithTtls)
    return enter(ReadValkeyHashWithDeadlines(in_, limits_));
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
      return enter(ReadHash());
    case Type::kHashZipmap:
      return enter(Adopt<HashValue>(ListpackFromZipmap(in_.String())));
    case Type::kHashZiplist:
      return enter(Adopt<HashValue>(ListpackFromZiplist(in_.String())));
    case Type::kHashListpack:
      return enter(Adopt<HashValue>(Listpack::FromBytes(in_.String())));
    case Type::kHashListpackWithTtls:
    case Type::kHashWithTtls:
    case Type::kEarlyHashWithTtls:
    case Type::kEarlyHashListpackWithTtls:
      return enter(ReadRedisHashWithDeadlines(type, in_, limits_));
    case Type::kStream1:
    case Type::kStream2:
    case Type::kStream3:
      return Entry::OfValue(key, ReadRdbStream(type, in_), expiry);
    case Type::kEarlyModule:
    case Type::kModule:
      return Error("the value is of the module type '{}', and Redoubt has no modules",
                   ReadModuleName(in_));
    case Type::kString:
      break;
  }
  __builtin_unreachable();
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

Result<HashValue> RdbValueReader::ReadHash() {
  HashValue hash;
  uint64_t left = in_.Length();
  hash.Reserve(in_.Plausible(left), limits_);
  for (; left > 0 && in_.ok(); --left) {
    first_ = in_.String();
    if (!hash.Set(first_, in_.String(), limits_)) return ErrorText{"a hash's field occurs twice"};
  }
  return hash;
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

void SkipModuleData(RdbInput& in) {
  for (uint64_t item = in.Length(); item != rdb::kModuleEnd; item = in.Length()) {
    if (item == rdb::kModuleSigned || item == rdb::kModuleUnsigned) {
      in.Length();
    } else if (item == rdb::kModuleFloat || item == rdb::kModuleDouble) {
      in.Bytes(item == rdb::kModuleFloat ? sizeof(float) : sizeof(double));
    } else if (item == rdb::kModuleString) {
      in.String();
    } else {
      return in.Fail(ErrorText{"a module's data is damaged"});
    }
  }
}

bool IsKnownRdbType(int version, Type type) {
  constexpr Type kNeverUsed{8};
  const bool is_valkey = rdb::FamilyOf(version) == rdb::Family::kValkey;
  return type != kNeverUsed &&
         type <= (is_valkey ? rdb::kValkeyHashWithTtls : Type::kHashListpackWithTtls);
}

}  // namespace redoubt
