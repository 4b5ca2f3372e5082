#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace redoubt {

enum class ValueType : uint8_t { kString, kList, kSet, kSortedSet, kHash, kStream };

// As TYPE reports it.
constexpr std::string_view TypeName(ValueType type) {
  constexpr std::string_view kNames[] = {"string", "list", "set", "zset", "hash", "stream"};
  return kNames[static_cast<size_t>(type)];
}

// What a key holds when it is not a string. Each hides its encodings behind one interface. There is
// no base class: a pointer to a vtable would double the size of a hash or a list in its Entry.
//
// Thread: one at a time. Values are built on a loading thread and destroyed on the freeing one, so
// they share nothing with each other. Nothing points at the object itself, because defragmentation
// moves its Entry byte by byte.
template <typename T>
concept Collection = std::move_constructible<T> &&
    requires(const T& value, T& changed, size_t samples, uint64_t cursor) {
  { T::kType } -> std::convertible_to<ValueType>;
  // As OBJECT ENCODING reports it.
  { value.encoding() } -> std::same_as<std::string_view>;
  // Elements, fields, members or stream entries.
  { value.size() } -> std::same_as<size_t>;
  // Roughly how many blocks the destructor frees; large values go to the freeing thread.
  { value.AllocationCount() } -> std::same_as<size_t>;
  // The bytes that it owns, estimated from `samples` elements; 0 measures them all.
  { value.MemoryUsage(samples) } -> std::same_as<size_t>;
  { value.Clone() } -> std::same_as<T>;
  // Offers a few of its blocks to slab::Defragment, and returns the next cursor. 0 starts and ends
  // a pass. Any cursor is safe, whatever has happened to the value since.
  { changed.Defragment(cursor) } -> std::same_as<uint64_t>;
};

}  // namespace redoubt
