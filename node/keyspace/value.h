#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

namespace redoubt {

enum class ValueType : uint8_t { kString, kList, kSet, kSortedSet, kHash, kStream };

// As TYPE reports it.
constexpr std::string_view TypeName(ValueType type) {
  constexpr std::string_view kNames[] = {"string", "list", "set", "zset", "hash", "stream"};
  return kNames[static_cast<size_t>(type)];
}

// What a key holds when it is not a string. A subclass hides its encodings behind one interface,
// and names its type in `static constexpr ValueType kType`.
//
// Thread: one at a time. Values are built on a loading thread and destroyed on the freeing one, so
// they share nothing with each other.
class Value {
 public:
  virtual ~Value() = default;

  virtual ValueType type() const = 0;
  // As OBJECT ENCODING reports it.
  virtual std::string_view encoding() const = 0;
  // Elements, fields, members or stream entries.
  virtual size_t size() const = 0;
  // Roughly how many blocks the destructor frees; large values go to the freeing thread.
  virtual size_t AllocationCount() const = 0;
  // Bytes, this object included, estimated from `samples` elements; 0 measures them all.
  virtual size_t MemoryUsage(size_t samples) const = 0;
  virtual std::unique_ptr<Value> Clone() const = 0;
};

}  // namespace redoubt
