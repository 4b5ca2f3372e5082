// A key with its value and expiry time, in one allocation:
//
//   [ 8-byte header | expiry time, if any | key | payload ]
//
// The payload is a string's bytes, or else aligned: an integer, a RawString or a Collection. A
// 16-byte key with a 16-byte string takes 40 bytes. The size of a key too long for the header
// stands in eight more bytes in front of it.
#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

#include "common/clock.h"
#include "common/numbers.h"
#include "node/keyspace/value.h"
#include "node/structures/raw_string.h"

namespace redoubt {

inline constexpr UnixMillis kNoExpiry = INT64_MIN;

class Entry;
struct EntryDeleter {
  void operator()(Entry* entry) const;
};
using EntryPtr = std::unique_ptr<Entry, EntryDeleter>;

class Entry {
 public:
  // The three forms of a string come first, and then the collections in the order of ValueType.
  enum class Form : uint8_t { kInt, kEmbedded, kRaw, kList, kSet, kSortedSet, kHash, kStream };
  // A longer string has a block of its own, so that a new name or expiry time does not copy it.
  static constexpr size_t kMaxEmbeddedBytes = 4000;
  static constexpr size_t kMaxKeyBytes = (1 << 30) - 1;

  // In the smallest form that holds `text`.
  static EntryPtr OfString(std::string_view key, std::string_view text,
                           UnixMillis expiry = kNoExpiry);
  // Likewise, but never as an integer.
  static EntryPtr OfText(std::string_view key, std::string_view text,
                         UnixMillis expiry = kNoExpiry);
  static EntryPtr OfInteger(std::string_view key, int64_t value, UnixMillis expiry = kNoExpiry);
  static EntryPtr OfRaw(std::string_view key, RawString text, UnixMillis expiry = kNoExpiry);
  template <Collection T>
  static EntryPtr OfValue(std::string_view key, T value, UnixMillis expiry = kNoExpiry) {
    static_assert(sizeof(T) % 8 == 0);
    EntryPtr entry =
        Make(key, FormOf(T::kType), kHeldInPlace<T> ? sizeof(T) : sizeof(void*), expiry);
    if constexpr (kHeldInPlace<T>) {
      std::construct_at(&entry->Payload<T>(), std::move(value));
    } else {
      entry->Payload<T*>() = new T(std::move(value));
    }
    return entry;
  }

  Entry(const Entry&) = delete;
  Entry& operator=(const Entry&) = delete;

  // Both make a new entry with this value. After MoveTo this one has only its key and expiry time.
  EntryPtr CopyTo(std::string_view key, UnixMillis expiry) const;
  EntryPtr MoveTo(std::string_view key, UnixMillis expiry);

  std::string_view key() const { return {bytes(), key_size()}; }
  Form form() const { return static_cast<Form>(form_); }
  bool is_string() const { return form() <= Form::kRaw; }
  ValueType type() const {
    return is_string() ? ValueType::kString : static_cast<ValueType>(form_ - kFormsOverTypes);
  }
  template <Collection T>
  bool holds() const {
    return form() == FormOf(T::kType);
  }
  // As OBJECT ENCODING reports it.
  std::string_view encoding() const;

  // Of any string; an integer is spelled out in `buffer`.
  std::string_view text(NumberBuffer& buffer) const {
    if (form() == Form::kEmbedded) [[likely]]
      return {bytes() + key_size(), payload_size_};
    return form() == Form::kInt ? FormatInteger(integer(), buffer) : raw().view();
  }
  // Each of these is valid only if the entry has that form.
  int64_t integer() const { return Payload<int64_t>(); }
  void set_integer(int64_t value) { Payload<int64_t>() = value; }
  const RawString& raw() const { return Payload<RawString>(); }
  RawString& raw() { return Payload<RawString>(); }
  template <Collection T>
  const T& value() const {
    return ValueOf<T>(*this);
  }
  template <Collection T>
  T& value() {
    return ValueOf<T>(*this);
  }
  // Of any collection.
  size_t element_count() const;
  // Stores `text` if the entry can keep its form and size, and says whether it did.
  bool OverwriteInPlace(std::string_view text);

  bool has_expiry() const { return has_expiry_; }
  UnixMillis expiry() const {
    return has_expiry_ ? *reinterpret_cast<const UnixMillis*>(this + 1) : kNoExpiry;
  }
  // The entry must have an expiry time already. Database::SetExpiry adds or removes one.
  void ChangeExpiry(UnixMillis time) { *reinterpret_cast<UnixMillis*>(this + 1) = time; }

  // 24 bits that AccessClock interprets.
  uint32_t access() const { return access_; }
  void set_access(uint32_t access) { access_ = access; }

  // Tells a snapshot whether it has written the entry. It is false in a new entry, and MoveTo keeps
  // it. It is no part of the data, so a const entry may be marked.
  bool parity() const { return parity_; }
  void set_parity(bool parity) const { parity_ = parity; }

  size_t AllocationCount() const { return is_string() ? 1 : CollectionAllocations(); }
  size_t MemoryUsage(size_t samples) const;
  // May move the entry's own block, and returns where it is.
  Entry* Defragment();
  // As a Collection does, for any value.
  uint64_t DefragmentValue(uint64_t cursor);
  // Starts loading the beginning of a value that reaches beyond the entry's first bytes.
  void PrefetchContents() const {
    if (form() >= Form::kRaw || key_size_ + payload_size_ > kShortBytes) PrefetchValue();
  }

 private:
  friend struct EntryDeleter;

  // In `key_size_`: the real size stands in front of the header.
  static constexpr size_t kLongKey = (1 << 16) - 1;
  static constexpr int kShortBytes = 32;
  static constexpr int kFormsOverTypes = 2;
  static constexpr Form FormOf(ValueType type) {
    return static_cast<Form>(static_cast<int>(type) + kFormsOverTypes);
  }
  // A large collection object has a block of its own.
  template <typename T>
  static constexpr bool kHeldInPlace = sizeof(T) < 64;

  Entry(size_t key_size, Form form, size_t payload_size, bool has_expiry);
  static EntryPtr Make(std::string_view key, Form form, size_t payload_size, UnixMillis expiry);
  size_t CollectionAllocations() const;
  void PrefetchValue() const;

  bool has_long_key() const { return key_size_ == kLongKey; }
  size_t key_size() const {
    if (has_long_key()) [[unlikely]]
      return reinterpret_cast<const size_t*>(this)[-1];
    return key_size_;
  }
  // The start of the allocation.
  const void* block() const { return has_long_key() ? this - 1 : this; }
  const char* bytes() const { return reinterpret_cast<const char*>(this + 1 + has_expiry_); }
  char* bytes() { return reinterpret_cast<char*>(this + 1 + has_expiry_); }
  static size_t Aligned(size_t bytes) { return (bytes + 7) & ~size_t{7}; }
  template <typename T>
  const T& Payload() const {
    return *reinterpret_cast<const T*>(bytes() + Aligned(key_size()));
  }
  template <typename T>
  T& Payload() {
    return *reinterpret_cast<T*>(bytes() + Aligned(key_size()));
  }
  template <Collection T>
  static auto& ValueOf(auto& entry) {
    if constexpr (kHeldInPlace<T>) {
      return entry.template Payload<T>();
    } else {
      return *entry.template Payload<T*>();
    }
  }

  // Six bits are free, and so are eight of the sixteen forms.
  uint64_t key_size_ : 16;
  uint64_t payload_size_ : 12;
  uint64_t form_ : 4;
  uint64_t has_expiry_ : 1;
  mutable uint64_t parity_ : 1 = 0;
  uint64_t : 6;
  uint64_t access_ : 24 = 0;
};

}  // namespace redoubt
