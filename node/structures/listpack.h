// A sequence of strings and integers packed into one block, in Redis's byte format:
//
//   total bytes (4) | count (2) | entry ... | 0xff        entry = encoding, data, back length
//
// The back length repeats the size of encoding and data, written so that it reads from the right.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "common/function_ref.h"
#include "common/numbers.h"
#include "common/prefetch.h"
#include "common/result.h"

namespace redoubt {

// One element of a compact structure: an integer, or a view of text that lives elsewhere.
class Element {
 public:
  Element(int64_t integer) : text_(nullptr), number_(integer) {}
  // Text that spells an integer becomes that integer.
  template <typename Text>
  requires std::is_convertible_v<const Text&, std::string_view> Element(const Text& text)
      : Element(Parse(text)) {}
  // Stays text whatever it spells.
  static Element Verbatim(std::string_view text) {
    return {text.data() == nullptr ? "" : text.data(), text.size()};
  }

  bool is_integer() const { return text_ == nullptr; }
  // Only if is_integer().
  int64_t integer() const { return number_; }
  // Only unless is_integer().
  std::string_view string() const { return {text_, static_cast<size_t>(number_)}; }

  // Either kind, as a client sees it.
  std::string_view Text(NumberBuffer& buffer) const {
    return is_integer() ? FormatInteger(number_, buffer) : string();
  }
  std::string ToString() const;
  std::optional<int64_t> ToInteger() const {
    return is_integer() ? number_ : ParseInteger(string());
  }

  // Equal if their texts are.
  bool operator==(const Element& other) const {
    if (!is_integer() && !other.is_integer()) return string() == other.string();
    return ToInteger() == other.ToInteger();
  }

 private:
  Element(const char* text, size_t size) : text_(text), number_(static_cast<int64_t>(size)) {}
  static Element Parse(std::string_view text) {
    const std::optional<int64_t> integer = ParseInteger(text);
    return integer ? Element(*integer) : Verbatim(text);
  }

  const char* text_;
  int64_t number_;  // The integer, or the size of the text.
};

// An owning handle: one aligned pointer. A new or moved-from one is empty and owns no memory.
//
// Invariant: bytes() is always a well-formed listpack.
// A change invalidates every Element read before it, so never pass one of a listpack's own strings
// back to it. Positions at or before the changed one stay valid.
// Thread: one at a time.
class Listpack {
 public:
  // The byte offset of an entry, or end().
  using Position = uint32_t;

  static constexpr size_t kHeaderBytes = 6;
  static constexpr size_t kEmptyBytes = kHeaderBytes + 1;
  // Callers ask HasRoomFor and change encoding rather than grow a listpack beyond this.
  static constexpr size_t kMaxBytes = size_t{1} << 30;

  Listpack() = default;
  Listpack(Listpack&& other) noexcept : data_(std::exchange(other.data_, kEmpty)) {}
  Listpack& operator=(Listpack&& other) noexcept {
    std::swap(data_, other.data_);
    other.Clear();
    return *this;
  }
  ~Listpack() { Clear(); }

  // Copies untrusted bytes, after checking every entry.
  static Result<Listpack> FromBytes(std::string_view bytes);
  // `fill` writes `size` bytes that once came from bytes(). They are not checked.
  static Listpack FromTrusted(size_t size, FunctionRef<void(char*)> fill);
  Listpack Clone() const;

  std::string_view bytes() const { return {reinterpret_cast<const char*>(data_), byte_size()}; }
  size_t byte_size() const { return Load<uint32_t>(data_); }
  size_t AllocatedBytes() const;
  void Defragment();
  // A guess at how much a search will read, since asking for the size would be the miss itself.
  void Prefetch() const { PrefetchLines<4>(data_); }
  bool HasRoomFor(size_t more_bytes) const { return byte_size() + more_bytes <= kMaxBytes; }
  // What `element` would add to byte_size().
  static size_t EntryBytes(Element element);

  bool empty() const { return byte_size() == kEmptyBytes; }
  size_t size() const {
    const uint16_t count = Load<uint16_t>(data_ + kCountOffset);
    return count == kUnknownCount ? CountEntries() : count;
  }

  Position begin() const { return kHeaderBytes; }
  Position end() const { return static_cast<Position>(byte_size() - 1); }
  // `at` is not end().
  Position Next(Position at) const { return at + Decode(data_ + at).entry_bytes; }
  // `at` is not begin(); Previous(end()) is the last entry.
  Position Previous(Position at) const;
  // A negative index counts from the back. Returns end() if there is no such entry.
  Position Seek(int64_t index) const;
  // The first match among `from` and every `stride`th entry after it, or end().
  Position Find(Element wanted, Position from, size_t stride = 1) const;

  Element Get(Position at) const { return Decode(data_ + at).element; }
  // Get, and step `at` to the next entry.
  Element Read(Position& at) const {
    const Decoded decoded = Decode(data_ + at);
    at += decoded.entry_bytes;
    return decoded.element;
  }

  // Puts `elements` in the place of `count` entries from `at`, or of as many as there are.
  // Returns the position after the new entries. The other changes are special cases of it.
  Position Splice(Position at, size_t count, std::initializer_list<Element> elements);
  void Append(Element element) { Splice(end(), 0, {element}); }
  void Append(Element first, Element second) { Splice(end(), 0, {first, second}); }
  void Prepend(Element element) { Splice(begin(), 0, {element}); }
  Position Insert(Position before, Element element) { return Splice(before, 0, {element}); }
  Position Replace(Position at, Element element) { return Splice(at, 1, {element}); }
  // Afterwards `at` is the position of whatever followed.
  void Erase(Position at, size_t count = 1) { Splice(at, count, {}); }
  void Clear() {
    if (data_ != kEmpty) Release();
  }

  // Moves the entries from `at` onwards into a new listpack.
  Listpack SplitOff(Position at);
  void AppendAll(const Listpack& other);

 private:
  static constexpr size_t kCountOffset = 4;
  static constexpr uint16_t kUnknownCount = 0xffff;  // In the header: this many or more.
  alignas(8) static constexpr uint8_t kEmpty[kEmptyBytes] = {kEmptyBytes, 0, 0, 0, 0, 0, 0xff};

  struct Decoded {
    Element element;
    uint32_t entry_bytes;
  };

  template <typename T>
  static T Load(const uint8_t* from) {
    T value;
    std::memcpy(&value, from, sizeof value);
    return value;
  }

  // Short strings and small integers are decoded in line.
  static Decoded Decode(const uint8_t* entry) {
    const uint8_t lead = *entry;
    if ((lead & 0xc0) == 0x80) {
      const uint32_t length = lead & 0x3fu;
      return {Element::Verbatim({reinterpret_cast<const char*>(entry + 1), length}), length + 2};
    }
    if (lead < 0x80) return {Element(int64_t{lead}), 2};
    return DecodeWide(entry);
  }
  static Decoded DecodeWide(const uint8_t* entry);

  size_t CountEntries() const;
  // Turns the `old_bytes` at `at` into a gap of `new_bytes`, and returns the gap.
  uint8_t* ResizeGap(Position at, size_t old_bytes, size_t new_bytes);
  void AdjustCount(size_t removed, size_t added);
  void StoreCount(size_t count);
  void Release();

  const uint8_t* data_ = kEmpty;
};

}  // namespace redoubt
