#include "node/formats/rdb_hash.h"

#include <algorithm>
#include <string>

namespace redoubt {
namespace {

using rdb::Type;

// Redis loads no later deadline than this one, which is in the year 10889.
constexpr UnixMillis kLatestRedisDeadline = (UnixMillis{1} << 48) - 1;
constexpr int64_t kValkeyNoDeadline = -1;

constexpr ErrorText kFieldTwice{"a hash's field occurs twice"};
constexpr ErrorText kBadDeadline{"a hash field's deadline is out of range"};

void WriteRedisDeadlines(const HashValue& hash, RdbOutput& out) {
  const UnixMillis earliest = std::min(hash.expiring()->FindEarliest(), kLatestRedisDeadline);
  out.Fixed(earliest);
  out.Length(hash.size());
  hash.ForEachWithDeadline([&](std::string_view field, std::string_view value,
                               UnixMillis deadline) {
    out.Length(deadline == kNoExpiry ? 0 : std::min(deadline, kLatestRedisDeadline) - earliest + 1);
    out.String(field);
    out.String(value);
  });
}

void WriteValkeyDeadlines(const HashValue& hash, RdbOutput& out) {
  out.Length(hash.size());
  hash.ForEachWithDeadline(
      [&](std::string_view field, std::string_view value, UnixMillis deadline) {
        out.String(field);
        out.String(value);
        out.Fixed(deadline == kNoExpiry ? kValkeyNoDeadline : deadline);
      });
}

// A stored 1 stands for `first`.
Result<UnixMillis> RedisDeadline(uint64_t stored, uint64_t first) {
  if (stored == 0) return kNoExpiry;
  constexpr auto kLatest = static_cast<uint64_t>(kLatestRedisDeadline);
  if (first > kLatest || stored - 1 > kLatest - first) return kBadDeadline;
  return std::max<UnixMillis>(static_cast<UnixMillis>(first + stored - 1), 1);
}

Result<HashValue> ReadRedisTable(uint64_t first, RdbInput& in, const EncodingLimits& limits) {
  HashValue hash;
  std::string field;
  uint64_t left = in.Length();
  hash.Reserve(in.Plausible(left), limits);
  for (; left > 0 && in.ok(); --left) {
    REDOUBT_TRY_ASSIGN(const UnixMillis deadline, RedisDeadline(in.Length(), first));
    field = in.String();
    if (!hash.Set(field, in.String(), limits, deadline)) return kFieldTwice;
  }
  return hash;
}

Result<HashValue> ReadRedisTriples(RdbInput& in, const EncodingLimits& limits) {
  REDOUBT_TRY_ASSIGN(const Listpack triples, Listpack::FromBytes(in.String()));
  if (triples.size() % 3 != 0) return ErrorText{"a hash's field lacks its value or its time"};
  HashValue hash;
  hash.Reserve(triples.size() / 3, limits);
  for (Listpack::Position at = triples.begin(); at != triples.end();) {
    NumberBuffer field_buffer;
    NumberBuffer value_buffer;
    const std::string_view field = triples.Read(at).Text(field_buffer);
    const std::string_view value = triples.Read(at).Text(value_buffer);
    const std::optional<int64_t> stored = triples.Read(at).ToInteger();
    if (!stored) return ErrorText{"a hash field's deadline is not a number"};
    REDOUBT_TRY_ASSIGN(const UnixMillis deadline, RedisDeadline(static_cast<uint64_t>(*stored), 1));
    if (!hash.Set(field, value, limits, deadline)) return kFieldTwice;
  }
  return hash;
}

}  // namespace

// Redis wants a listpack of triples in the order of their deadlines, and makes one itself from a
// small hash of type 24. So type 25 is never written.
Type RdbTypeOf(const HashValue& hash, rdb::Family family) {
  if (!hash.has_deadlines()) return hash.listpack() ? Type::kHashListpack : Type::kHash;
  return family == rdb::Family::kValkey ? rdb::kValkeyHashWithTtls : Type::kHashWithTtls;
}

void WriteRdbHash(const HashValue& hash, rdb::Family family, RdbOutput& out) {
  if (hash.listpack() != nullptr) return out.String(hash.listpack()->bytes());
  if (!hash.has_deadlines()) return WriteRdbHashPairs(hash, out);
  family == rdb::Family::kValkey ? WriteValkeyDeadlines(hash, out) : WriteRedisDeadlines(hash, out);
}

void WriteRdbHashPairs(const HashValue& hash, RdbOutput& out) {
  out.Length(hash.size());
  hash.ForEach([&](std::string_view field, std::string_view value) {
    out.String(field);
    out.String(value);
  });
}

Result<HashValue> ReadRedisHashWithDeadlines(Type type, RdbInput& in,
                                             const EncodingLimits& limits) {
  const bool states_earliest = type == Type::kHashWithTtls || type == Type::kHashListpackWithTtls;
  const uint64_t earliest = states_earliest ? in.Fixed<uint64_t>() : 1;
  const bool is_table = type == Type::kHashWithTtls || type == Type::kEarlyHashWithTtls;
  return is_table ? ReadRedisTable(earliest, in, limits) : ReadRedisTriples(in, limits);
}

Result<HashValue> ReadValkeyHashWithDeadlines(RdbInput& in, const EncodingLimits& limits) {
  HashValue hash;
  std::string field;
  std::string value;
  uint64_t left = in.Length();
  hash.Reserve(in.Plausible(left), limits);
  for (; left > 0 && in.ok(); --left) {
    field = in.String();
    value = in.String();
    const auto stored = in.Fixed<int64_t>();
    if (stored < kValkeyNoDeadline) return kBadDeadline;
    const UnixMillis deadline =
        stored == kValkeyNoDeadline ? kNoExpiry : std::max<UnixMillis>(stored, 1);
    if (!hash.Set(field, value, limits, deadline)) return kFieldTwice;
  }
  return hash;
}

}  // namespace redoubt
