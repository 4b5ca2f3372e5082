#pragma once

#include <span>

#include "common/function_ref.h"
#include "node/keyspace/encoding_limits.h"
#include "node/keyspace/value.h"
#include "node/structures/listpack_or.h"
#include "node/structures/quicklist.h"

namespace redoubt {

// A sequence of strings: one listpack while it fits a node, and a quicklist beyond that.
//
// A quicklist turns back only once it is down to half a node, so that a list at the limit does not
// convert to and fro. It keeps the limits under which it was made.
class ListValue {
 public:
  static constexpr ValueType kType = ValueType::kList;

  // For loading: add the nodes in order, plain ones with Push, and then call FinishLoading.
  void AppendNode(Listpack pack, const EncodingLimits& limits);
  void FinishLoading(const EncodingLimits& limits) { ConvertIfWithin(NodeLimitOf(limits)); }

  std::string_view encoding() const { return listpack() ? "listpack" : "quicklist"; }
  size_t size() const { return listpack() ? listpack()->size() : quicklist()->size(); }
  size_t AllocationCount() const { return listpack() ? 1 : quicklist()->node_count(); }
  size_t MemoryUsage(size_t samples) const;
  ListValue Clone() const;
  uint64_t Defragment(uint64_t cursor) { return elements_.Defragment(cursor); }

  // The present encoding; the other is null.
  const Listpack* listpack() const { return elements_.listpack(); }
  const Quicklist* quicklist() const { return elements_.large(); }

  // Visits the elements in order from `from`, leaving out the first `skip`, which is at most
  // size(). An element lasts only for the call, and the visitor must not change the list.
  void Walk(ListEnd from, size_t skip, ElementVisitor visit) const;
  void ForEach(FunctionRef<void(std::string_view element)> visit) const;
  // A listpack counts as one node.
  size_t node_count() const { return AllocationCount(); }
  void ForEachNode(FunctionRef<void(const Quicklist::NodeView&)> visit) const;

  // No element may exceed Quicklist::kMaxElementBytes. Indexes count from the front and, like
  // counts, must be in range; Insert also takes size().
  void Push(ListEnd end, std::string_view element, const EncodingLimits& limits) {
    PushAll(end, std::span(&element, 1), limits);
  }
  void PushAll(ListEnd end, std::span<const std::string_view> elements,
               const EncodingLimits& limits);
  void Insert(size_t index, std::string_view element, const EncodingLimits& limits);
  void Replace(size_t index, std::string_view element, const EncodingLimits& limits);
  void Drop(ListEnd end, size_t count, const EncodingLimits& limits);
  // Removes the `limit` matches nearest to `from`, and returns how many there were.
  size_t Remove(std::string_view element, ListEnd from, size_t limit, const EncodingLimits& limits);
  // Converts now if adding these would call for it.
  void Reserve(size_t more_elements, size_t more_bytes, const EncodingLimits& limits);

 private:
  static NodeLimit NodeLimitOf(const EncodingLimits& limits) {
    return NodeLimit::FromSetting(limits.list_max_listpack_size);
  }
  void ConvertToQuicklist(const EncodingLimits& limits);
  void ConvertIfShrunk(const EncodingLimits& limits);
  void ConvertIfWithin(NodeLimit limit);

  ListpackOr<Quicklist> elements_;
};

}  // namespace redoubt
