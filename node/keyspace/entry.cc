#include "node/keyspace/entry.h"

#include <algorithm>
#include <new>

#include "common/check.h"
#include "common/prefetch.h"
#include "node/keyspace/hash_value.h"
#include "node/keyspace/list_value.h"
#include "node/keyspace/set_value.h"
#include "node/keyspace/sorted_set_value.h"
#include "node/keyspace/stream_value.h"
#include "node/structures/slab_heap.h"

namespace redoubt {
namespace {

// OBJECT ENCODING calls a longer string `raw`, as Redis does, wherever its bytes are.
constexpr size_t kMaxEmbstrBytes = 44;

template <typename Visit>
auto VisitCollection(auto& entry, Visit visit) {
  switch (entry.form()) {
    case Entry::Form::kList:
      return visit(entry.template value<ListValue>());
    case Entry::Form::kSet:
      return visit(entry.template value<SetValue>());
    case Entry::Form::kSortedSet:
      return visit(entry.template value<SortedSetValue>());
    case Entry::Form::kHash:
      return visit(entry.template value<HashValue>());
    default:
      return visit(entry.template value<StreamValue>());
  }
}

}  // namespace

static_assert(sizeof(Entry) == 8 && sizeof(RawString) == 8);

void EntryDeleter::operator()(Entry* entry) const {
  if (entry->form() == Entry::Form::kRaw) entry->raw().~RawString();
  if (!entry->is_string()) {
    VisitCollection(*entry, []<typename T>(T& value) {
      Entry::kHeldInPlace<T> ? std::destroy_at(&value) : delete &value;
    });
  }
  slab::Free(entry->block());
}

Entry::Entry(size_t key_size, Form form, size_t payload_size, bool has_expiry)
    : key_size_(std::min(key_size, kLongKey)),
      payload_size_(payload_size),
      form_(static_cast<uint64_t>(form)),
      has_expiry_(has_expiry) {}

EntryPtr Entry::Make(std::string_view key, Form form, size_t payload_size, UnixMillis expiry) {
  REDOUBT_CHECK(key.size() <= kMaxKeyBytes);
  const bool expires = expiry != kNoExpiry;
  const bool long_key = key.size() >= kLongKey;
  const size_t words = size_t{1} + expires + long_key;
  // Every payload but a string's bytes is a whole number of words, so this aligns it too.
  auto* memory =
      static_cast<size_t*>(slab::Allocate(words * 8 + Aligned(key.size() + payload_size)));
  if (long_key) *memory++ = key.size();
  EntryPtr entry(new (memory) Entry(key.size(), form, payload_size, expires));
  key.copy(entry->bytes(), key.size());
  if (expires) entry->ChangeExpiry(expiry);
  return entry;
}

EntryPtr Entry::OfString(std::string_view key, std::string_view text, UnixMillis expiry) {
  const std::optional<int64_t> number = ParseInteger(text);
  return number ? OfInteger(key, *number, expiry) : OfText(key, text, expiry);
}

EntryPtr Entry::OfText(std::string_view key, std::string_view text, UnixMillis expiry) {
  if (text.size() > kMaxEmbeddedBytes) return OfRaw(key, RawString(text), expiry);
  EntryPtr entry = Make(key, Form::kEmbedded, text.size(), expiry);
  text.copy(entry->bytes() + key.size(), text.size());
  return entry;
}

EntryPtr Entry::OfInteger(std::string_view key, int64_t value, UnixMillis expiry) {
  EntryPtr entry = Make(key, Form::kInt, sizeof value, expiry);
  entry->set_integer(value);
  return entry;
}

EntryPtr Entry::OfRaw(std::string_view key, RawString text, UnixMillis expiry) {
  EntryPtr entry = Make(key, Form::kRaw, sizeof text, expiry);
  new (&entry->raw()) RawString(std::move(text));
  return entry;
}

EntryPtr Entry::CopyTo(std::string_view key, UnixMillis expiry) const {
  if (!is_string())
    return VisitCollection(*this, [&](auto& value) { return OfValue(key, value.Clone(), expiry); });
  if (form() == Form::kRaw) return OfRaw(key, RawString(raw().view()), expiry);
  if (form() == Form::kInt) return OfInteger(key, integer(), expiry);
  NumberBuffer unused;
  return OfText(key, text(unused), expiry);
}

EntryPtr Entry::MoveTo(std::string_view key, UnixMillis expiry) {
  EntryPtr moved;
  if (!is_string()) {
    moved =
        VisitCollection(*this, [&](auto& value) { return OfValue(key, std::move(value), expiry); });
  } else if (form() == Form::kRaw) {
    moved = OfRaw(key, std::move(raw()), expiry);
  } else {
    moved = CopyTo(key, expiry);
  }
  moved->access_ = access_;
  moved->parity_ = parity_;
  return moved;
}

std::string_view Entry::encoding() const {
  constexpr std::string_view kStringEncodings[] = {"int", "embstr", "raw"};
  if (form() == Form::kEmbedded && payload_size_ > kMaxEmbstrBytes) return "raw";
  if (is_string()) return kStringEncodings[form_];
  return VisitCollection(*this, [](const auto& value) { return value.encoding(); });
}

size_t Entry::element_count() const {
  return VisitCollection(*this, [](const auto& value) { return value.size(); });
}

size_t Entry::CollectionAllocations() const {
  return VisitCollection(*this, [](const auto& value) { return value.AllocationCount(); });
}

bool Entry::OverwriteInPlace(std::string_view text) {
  if (const std::optional<int64_t> number = ParseInteger(text)) {
    if (form() != Form::kInt) return false;
    set_integer(*number);
  } else if (form() == Form::kEmbedded && text.size() == payload_size_) {
    text.copy(bytes() + key_size(), text.size());
  } else if (form() == Form::kRaw && text.size() > kMaxEmbeddedBytes) {
    raw().Assign(text);
  } else {
    return false;
  }
  return true;
}

size_t Entry::MemoryUsage(size_t samples) const {
  const size_t own = slab::SizeOf(block());
  if (form() == Form::kRaw) return own + raw().MemoryUsage();
  if (is_string()) return own;
  return own + VisitCollection(*this, [samples]<typename T>(const T& value) {
           return (kHeldInPlace<T> ? 0 : sizeof value) + value.MemoryUsage(samples);
         });
}

Entry* Entry::Defragment() { return has_long_key() ? this : slab::Defragment(this); }

uint64_t Entry::DefragmentValue(uint64_t cursor) {
  if (form() == Form::kRaw) raw().Defragment();
  if (is_string()) return 0;
  return VisitCollection(*this, [cursor](auto& value) { return value.Defragment(cursor); });
}

void Entry::PrefetchValue() const {
  if (form() < Form::kRaw) {
    // The processor's own prefetcher takes over further on.
    constexpr size_t kMostBytes = 320;
    const size_t size = std::min<size_t>(key_size_ + payload_size_, kMostBytes);
    for (size_t at = kShortBytes; at < size; at += 64) PrefetchLine(bytes() + at);
    return PrefetchLine(bytes() + size - 1);
  }
  if (form() == Form::kRaw) return raw().Prefetch();
  VisitCollection(*this, []<typename T>(const T& value) {
    if constexpr (std::same_as<T, HashValue>) {
      value.Prefetch();
    } else if constexpr (kHeldInPlace<T>) {
      if (const Listpack* pack = value.listpack()) pack->Prefetch();
    } else {
      PrefetchLine(&value);
    }
  });
}

}  // namespace redoubt
