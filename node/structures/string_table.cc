#include "node/structures/string_table.h"

#include <unordered_set>

#include "node/structures/selection.h"
#include "node/structures/slab_heap.h"

namespace redoubt {

StringTable::Item* StringTable::Item::Make(std::string_view key, std::string_view value,
                                           bool with_note) {
  const size_t prefix = with_note ? 1 + kNoteBytes : 0;
  auto* const block =
      static_cast<char*>(slab::Allocate(prefix + SizedBytes(key) + SizedBytes(value)));
  if (with_note) *block = static_cast<char>(kHasNote);
  WriteSized(WriteSized(block + prefix, key), value);
  return reinterpret_cast<Item*>(block);
}

StringTable::~StringTable() {
  items_.ForEach([](Item* item) { slab::Free(item); });
}

std::unique_ptr<StringTable> StringTable::Clone() const {
  auto copy = std::make_unique<StringTable>();
  copy->Reserve(size());
  for (const Item* item : items_) copy->items_.Insert(Item::Make(item->key(), item->value()));
  return copy;
}

size_t StringTable::MemoryUsage(size_t samples) const {
  size_t bytes = 0;
  size_t seen = 0;
  for (const Item* item : items_) {
    bytes += slab::SizeOf(item);
    if (++seen != samples) continue;
    bytes = bytes * size() / seen;
    break;
  }
  return sizeof(*this) + items_.MemoryUsage() + bytes;
}

uint64_t StringTable::Defragment(uint64_t cursor, FunctionRef<void(Item&)> on_moved) {
  return items_.Relocate(cursor, [on_moved](Item* item) {
    Item* const moved = slab::Defragment(item);
    if (moved != item) on_moved(*moved);
    return moved;
  });
}

bool StringTable::Add(std::string_view key, std::string_view value) {
  const uint64_t hash = HashKey(key);
  if (items_.Find(key, hash) != nullptr) return false;
  items_.Insert(Item::Make(key, value), hash);
  return true;
}

bool StringTable::Set(std::string_view key, std::string_view value) {
  const uint64_t hash = HashKey(key);
  Item* const old = items_.Find(key, hash);
  const bool is_new = old == nullptr;
  Put(old, hash, key, value, /*with_note=*/false);
  return is_new;
}

StringTable::Item& StringTable::Put(Item* old, uint64_t hash, std::string_view key,
                                    std::string_view value, bool with_note) {
  if (old != nullptr && old->value().size() == value.size() && (!with_note || old->has_note())) {
    value.copy(const_cast<char*>(old->value().data()), value.size());
    return *old;
  }
  Item* const item = Item::Make(key, value, with_note);
  if (old == nullptr) {
    items_.Insert(item, hash);
  } else {
    items_.Replace(old, item, hash);
    slab::Free(old);
  }
  return *item;
}

bool StringTable::Erase(std::string_view key, uint64_t hash) {
  Item* const item = items_.Erase(key, hash);
  if (item == nullptr) return false;
  slab::Free(item);
  return true;
}

void StringTable::SampleDistinct(size_t count, Random& random,
                                 FunctionRef<void(const Item&)> visit) const {
  // One draw costs about as much as passing this many items.
  constexpr size_t kItemsPerDraw = 10;
  if (count * kItemsPerDraw > size()) {
    Selection selection(count, size(), random);
    for (const Item* item : items_) {
      if (selection.TakeNext()) visit(*item);
    }
    return;
  }
  std::unordered_set<const Item*> drawn(count);
  while (drawn.size() < count) {
    const Item* const item = items_.RandomItem(random);
    if (drawn.insert(item).second) visit(*item);
  }
}

}  // namespace redoubt
