// A key with its value and expiry time, in one allocation:
//
//   [ 8-byte header | key | payload | expiry time, if any ]
//
// The payload is a short string's bytes (embstr), or 8 aligned bytes: an integer, a RawString, or
// a pointer to a Value. A 16-byte key with a 16-byte string takes 48 bytes, expiry time included.
#pragma once

#include <cstdint>
#include <cstring>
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
  enum class Form : uint8_t { kInt, kEmbedded, kRaw, kValue };
  static constexpr size_t kMaxEmbeddedBytes = 44;
  static constexpr size_t kMaxKeyBytes = (1 << 30) - 1;

  // In the smallest form that holds `text`.
  static EntryPtr OfString(std::string_view key, std::string_view text,
                           UnixMillis expiry = kNoExpiry);
  // Likewise, but never as an integer.
  static EntryPtr OfText(std::string_view key, std::string_view text,
                         UnixMillis expiry = kNoExpiry);
  static EntryPtr OfInteger(std::string_view key, int64_t value, UnixMillis expiry = kNoExpiry);
  static EntryPtr OfRaw(std::string_view key, RawString text, UnixMillis expiry = kNoExpiry);
  static EntryPtr OfValue(std::string_view key, std::unique_ptr<Value> value,
                          UnixMillis expiry = kNoExpiry);

  Entry(const Entry&) = delete;
  Entry& operator=(const Entry&) = delete;

  // A new entry with this value. MoveTo leaves this one fit only to be looked up and freed.
  EntryPtr CopyTo(std::string_view key, UnixMillis expiry) const;
  EntryPtr MoveTo(std::string_view key, UnixMillis expiry);

  std::string_view key() const { return {bytes(), key_size_}; }
  Form form() const { return static_cast<Form>(form_); }
  bool is_string() const { return form() != Form::kValue; }
  ValueType type() const { return is_string() ? ValueType::kString : value().type(); }
  // As OBJECT ENCODING reports it.
  std::string_view encoding() const;

  // Of any string; an integer is spelled out in `buffer`.
  std::string_view text(NumberBuffer& buffer) const {
    if (form() == Form::kEmbedded) [[likely]]
      return {bytes() + key_size_, embedded_size_};
    return form() == Form::kInt ? FormatInteger(integer(), buffer) : raw().view();
  }
  // Each only in its own form.
  int64_t& integer() const { return Payload<int64_t>(); }
  RawString& raw() const { return Payload<RawString>(); }
  Value& value() const { return *Payload<Value*>(); }
  // Stores `text` if that takes no other form or size of entry.
  bool OverwriteInPlace(std::string_view text);

  bool has_expiry() const { return has_expiry_; }
  UnixMillis expiry() const {
    UnixMillis time = kNoExpiry;
    if (has_expiry_) std::memcpy(&time, bytes() + PayloadEnd(), sizeof time);
    return time;
  }
  // Only from one time to another; KeyTable adds and removes one.
  void ChangeExpiry(UnixMillis time) { std::memcpy(bytes() + PayloadEnd(), &time, sizeof time); }

  // 24 bits that AccessClock interprets.
  uint32_t access() const { return access_; }
  void set_access(uint32_t access) { access_ = access; }

  size_t AllocationCount() const { return is_string() ? 1 : value().AllocationCount(); }
  size_t MemoryUsage(size_t samples) const;

 private:
  Entry(size_t key_size, Form form, size_t embedded_size, bool has_expiry);
  static EntryPtr Make(std::string_view key, Form form, size_t embedded_size, UnixMillis expiry);

  char* bytes() const { return reinterpret_cast<char*>(const_cast<Entry*>(this) + 1); }
  size_t AlignedPayloadStart() const { return (size_t{key_size_} + 7) & ~size_t{7}; }
  size_t PayloadEnd() const {
    return form() == Form::kEmbedded ? size_t{key_size_} + embedded_size_
                                     : AlignedPayloadStart() + 8;
  }
  template <typename T>
  T& Payload() const {
    return *reinterpret_cast<T*>(bytes() + AlignedPayloadStart());
  }

  uint32_t key_size_ : 30;
  uint32_t form_ : 2;
  uint32_t access_ : 24 = 0;
  uint32_t embedded_size_ : 7;
  uint32_t has_expiry_ : 1;
};

}  // namespace redoubt
