#include "node/formats/rdb_value_writer.h"

#include "node/formats/rdb_hash.h"
#include "node/formats/rdb_stream.h"
#include "node/keyspace/list_value.h"
#include "node/keyspace/set_value.h"
#include "node/keyspace/sorted_set_value.h"

namespace redoubt {
namespace {

using rdb::Type;

void WriteString(const Entry& entry, RdbOutput& out) {
  if (entry.form() == Entry::Form::kInt) return out.Integer(entry.integer());
  NumberBuffer unused;
  out.String(entry.text(unused));
}

void WriteList(const ListValue& list, RdbOutput& out) {
  out.Length(list.node_count());
  list.ForEachNode([&](const Quicklist::NodeView& node) {
    out.Length(node.plain ? rdb::kPlainNode : rdb::kPackedNode);
    node.compressed ? out.Compressed(node.bytes, node.uncompressed_bytes) : out.String(node.bytes);
  });
}

void WriteSet(const SetValue& set, RdbOutput& out) {
  if (set.intset() != nullptr) return out.String(set.intset()->bytes());
  if (set.listpack() != nullptr) return out.String(set.listpack()->bytes());
  out.Length(set.size());
  set.ForEach([&](std::string_view member) { out.String(member); });
}

void WriteSortedSet(const SortedSetValue& set, RdbOutput& out) {
  if (set.listpack() != nullptr) return out.String(set.listpack()->bytes());
  out.Length(set.size());
  // Highest first, so that a loader always inserts at the head of its skiplist.
  set.Visit({0, set.size()}, /*descending=*/true, [&](std::string_view member, double score) {
    out.String(member);
    out.Fixed(score);
  });
}

}  // namespace

Type RdbTypeOf(const Entry& entry, rdb::Family family) {
  switch (entry.type()) {
    case ValueType::kString:
      return Type::kString;
    case ValueType::kList:
      return Type::kListOfListpacks;
    case ValueType::kSet:
      if (entry.value<SetValue>().intset() != nullptr) return Type::kSetIntset;
      return entry.value<SetValue>().listpack() ? Type::kSetListpack : Type::kSet;
    case ValueType::kSortedSet:
      return entry.value<SortedSetValue>().listpack() ? Type::kSortedSetListpack : Type::kSortedSet;
    case ValueType::kHash:
      return RdbTypeOf(entry.value<HashValue>(), family);
    case ValueType::kStream:
      return Type::kStream3;
  }
  __builtin_unreachable();
}

void WriteRdbValue(const Entry& entry, rdb::Family family, RdbOutput& out) {
  switch (entry.type()) {
    case ValueType::kString:
      return WriteString(entry, out);
    case ValueType::kList:
      return WriteList(entry.value<ListValue>(), out);
    case ValueType::kSet:
      return WriteSet(entry.value<SetValue>(), out);
    case ValueType::kSortedSet:
      return WriteSortedSet(entry.value<SortedSetValue>(), out);
    case ValueType::kHash:
      return WriteRdbHash(entry.value<HashValue>(), family, out);
    case ValueType::kStream:
      return WriteRdbStream(entry.value<StreamValue>(), out);
  }
}

}  // namespace redoubt
