#include "node/admin/debug/digest.h"

#include <fmt/format.h>

#include <bit>

#include "node/keyspace/hash_value.h"
#include "node/keyspace/keyspace.h"
#include "node/keyspace/list_value.h"
#include "node/keyspace/set_value.h"
#include "node/keyspace/sorted_set_value.h"
#include "node/keyspace/stream_value.h"
#include "node/structures/siphash.h"

namespace redoubt {
namespace {

void AddId(Digest& digest, StreamId id) { digest.Then(id.ms).Then(id.seq); }

void AddGroup(Digest& digest, const ConsumerGroup& group) {
  AddId(digest, group.last_delivered);
  for (const auto& [name, consumer] : group.consumers()) {
    digest.Then(name).Then(consumer.pending().size());
    for (auto* item = consumer.pending().first(); item != nullptr; item = item->next()) {
      AddId(digest, item->id());
    }
  }
}

void AddStream(Digest& digest, const StreamValue& stream) {
  stream.Visit({}, StreamId::Max(), false, [&](const StreamEntry& entry) {
    AddId(digest, entry.id());
    entry.ForEachField([&](auto field, auto value) { digest.Then(field).Then(value); });
    return true;
  });
  AddId(digest, stream.last_id());
  for (const auto& [name, group] : stream.groups()) AddGroup(digest.Then(name), group);
}

Digest DigestOfContents(const Entry& entry) {
  Digest digest;
  NumberBuffer buffer;
  switch (entry.type()) {
    case ValueType::kString:
      digest.Then(entry.text(buffer));
      break;
    case ValueType::kList:
      entry.value<ListValue>().ForEach([&](auto element) { digest.Then(element); });
      break;
    case ValueType::kSet:
      entry.value<SetValue>().ForEach(
          [&](std::string_view member) { digest.Include(Digest().Then(member)); });
      break;
    case ValueType::kHash:
      entry.value<HashValue>().ForEachWithDeadline(
          [&](auto field, auto value, UnixMillis deadline) {
            Digest one = Digest().Then(field).Then(value);
            digest.Include(deadline != kNoExpiry ? one.Then(deadline) : one);
          });
      break;
    case ValueType::kSortedSet:
      // Adding zero turns -0 into 0, as storing it in a listpack may.
      entry.value<SortedSetValue>().ForEach([&](auto member, double score) {
        digest.Then(member).Then(std::bit_cast<uint64_t>(score + 0.0));
      });
      break;
    case ValueType::kStream:
      AddStream(digest, entry.value<StreamValue>());
      break;
  }
  return digest;
}

}  // namespace

Digest& Digest::Then(std::string_view bytes) {
  for (size_t i = 0; i < lanes_.size(); ++i) lanes_[i] = SipHash<1, 3>({lanes_[i], i}, bytes);
  return *this;
}

Digest& Digest::Then(uint64_t number) {
  return Then({reinterpret_cast<const char*>(&number), sizeof number});
}

Digest& Digest::Then(const Digest& other) {
  return Then({reinterpret_cast<const char*>(other.lanes_.data()), sizeof other.lanes_});
}

void Digest::Include(const Digest& other) {
  for (size_t i = 0; i < lanes_.size(); ++i) lanes_[i] += other.lanes_[i];
}

std::string Digest::ToHex() const {
  return fmt::format("{:016x}{:016x}{:08x}", lanes_[0], lanes_[1], lanes_[2] >> 32);
}

Digest DigestOf(const Entry& entry) {
  return DigestOfContents(entry).Then(TypeName(entry.type())).Then(entry.expiry());
}

Digest DigestOf(const Keyspace& keyspace) {
  Digest digest;
  for (const Database& db : keyspace.databases()) {
    for (const Entry* entry : db.table().keys()) {
      digest.Include(DigestOf(*entry).Then(entry->key()).Then(db.index()));
    }
  }
  return digest;
}

}  // namespace redoubt
