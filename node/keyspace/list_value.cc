#include "node/keyspace/list_value.h"

namespace redoubt {

void ListValue::AppendNode(Listpack pack, const EncodingLimits& limits) {
  if (listpack() && listpack()->empty() &&
      NodeLimitOf(limits).Allows(pack.byte_size(), pack.size())) {
    return elements_.Assign(std::move(pack));
  }
  if (listpack()) ConvertToQuicklist(limits);
  elements_.large()->AppendNode(std::move(pack));
}

size_t ListValue::MemoryUsage(size_t samples) const { return elements_.MemoryUsage(samples); }

ListValue ListValue::Clone() const {
  ListValue copy;
  copy.elements_.CopyFrom(elements_);
  return copy;
}

void ListValue::Walk(ListEnd from, size_t skip, ElementVisitor visit) const {
  if (listpack()) {
    WalkListpack(*listpack(), from, skip, visit);
  } else {
    quicklist()->Walk(from, skip, visit);
  }
}

void ListValue::ForEach(FunctionRef<void(std::string_view)> visit) const {
  NumberBuffer buffer;
  Walk(ListEnd::kFront, 0, [&](Element element) {
    visit(element.Text(buffer));
    return true;
  });
}

void ListValue::ForEachNode(FunctionRef<void(const Quicklist::NodeView&)> visit) const {
  if (quicklist()) return quicklist()->ForEachNode(visit);
  visit({.bytes = listpack()->bytes(),
         .uncompressed_bytes = listpack()->byte_size(),
         .elements = size()});
}

void ListValue::PushAll(ListEnd end, std::span<const std::string_view> elements,
                        const EncodingLimits& limits) {
  if (listpack()) {
    size_t bytes = 0;
    for (const std::string_view element : elements) bytes += element.size();
    Reserve(elements.size(), bytes, limits);
  }
  for (const std::string_view element : elements) {
    if (Listpack* pack = elements_.listpack()) {
      pack->Insert(end == ListEnd::kFront ? pack->begin() : pack->end(), element);
    } else {
      elements_.large()->Push(end, element);
    }
  }
}

void ListValue::Insert(size_t index, std::string_view element, const EncodingLimits& limits) {
  Reserve(1, element.size(), limits);
  if (Listpack* pack = elements_.listpack()) {
    pack->Insert(pack->Seek(static_cast<int64_t>(index)), element);
  } else {
    elements_.large()->Insert(index, element);
  }
}

void ListValue::Replace(size_t index, std::string_view element, const EncodingLimits& limits) {
  // Counted as an addition, as Redis does, so that the encodings agree afterwards.
  Reserve(1, element.size(), limits);
  if (Listpack* pack = elements_.listpack()) {
    pack->Replace(pack->Seek(static_cast<int64_t>(index)), element);
  } else {
    elements_.large()->Replace(index, element);
    ConvertIfShrunk(limits);
  }
}

void ListValue::Drop(ListEnd end, size_t count, const EncodingLimits& limits) {
  const size_t index = end == ListEnd::kFront ? 0 : size() - count;
  if (Listpack* pack = elements_.listpack()) {
    pack->Erase(pack->Seek(static_cast<int64_t>(index)), count);
  } else {
    elements_.large()->Erase(index, count);
    ConvertIfShrunk(limits);
  }
}

size_t ListValue::Remove(std::string_view element, ListEnd from, size_t limit,
                         const EncodingLimits& limits) {
  if (Listpack* pack = elements_.listpack()) return RemoveFromListpack(*pack, element, from, limit);
  const size_t removed = elements_.large()->Remove(element, from, limit);
  if (removed > 0) ConvertIfShrunk(limits);
  return removed;
}

void ListValue::Reserve(size_t more_elements, size_t more_bytes, const EncodingLimits& limits) {
  if (listpack() &&
      !NodeLimitOf(limits).Allows(listpack()->byte_size() + more_bytes, size() + more_elements)) {
    ConvertToQuicklist(limits);
  }
}

void ListValue::ConvertToQuicklist(const EncodingLimits& limits) {
  auto large = std::make_unique<Quicklist>(Quicklist::Options{
      .node_limit = NodeLimitOf(limits),
      .compress_depth = static_cast<size_t>(limits.list_compress_depth),
      .plain_bytes = static_cast<size_t>(limits.quicklist_packed_threshold),
  });
  large->AppendNode(std::move(*elements_.listpack()));
  elements_.Assign(std::move(large));
}

void ListValue::ConvertIfShrunk(const EncodingLimits& limits) {
  if (quicklist()->node_count() != 1) return;
  const NodeLimit limit = NodeLimitOf(limits);
  const bool by_count = limits.list_max_listpack_size >= 0;
  ConvertIfWithin({by_count ? limit.bytes : limit.bytes / 2, limit.elements / 2});
}

void ListValue::ConvertIfWithin(NodeLimit limit) {
  const Listpack* const sole = quicklist() ? quicklist()->SoleListpack() : nullptr;
  if (sole != nullptr && limit.Allows(sole->byte_size(), sole->size())) {
    elements_.Assign(sole->Clone());
  }
}

}  // namespace redoubt
