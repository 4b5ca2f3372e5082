#include "node/keyspace/entry.h"

#include <new>

namespace redoubt {

static_assert(sizeof(Entry) == 8 && sizeof(RawString) == 8);

void EntryDeleter::operator()(Entry* entry) const {
  if (entry->form() == Entry::Form::kRaw) entry->raw().~RawString();
  if (entry->form() == Entry::Form::kValue) delete &entry->value();
  Free(entry);
}

Entry::Entry(size_t key_size, Form form, size_t embedded_size, bool has_expiry)
    : key_size_(key_size),
      form_(static_cast<uint32_t>(form)),
      embedded_size_(embedded_size),
      has_expiry_(has_expiry) {}

EntryPtr Entry::Make(std::string_view key, Form form, size_t embedded_size, UnixMillis expiry) {
  REDOUBT_CHECK(key.size() <= kMaxKeyBytes);
  const bool expires = expiry != kNoExpiry;
  const size_t payload_end = Entry(key.size(), form, embedded_size, expires).PayloadEnd();
  void* memory = Allocate(sizeof(Entry) + payload_end + (expires ? sizeof expiry : 0));
  EntryPtr entry(new (memory) Entry(key.size(), form, embedded_size, expires));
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
  EntryPtr entry = Make(key, Form::kInt, 0, expiry);
  entry->integer() = value;
  return entry;
}

EntryPtr Entry::OfRaw(std::string_view key, RawString text, UnixMillis expiry) {
  EntryPtr entry = Make(key, Form::kRaw, 0, expiry);
  new (&entry->raw()) RawString(std::move(text));
  return entry;
}

EntryPtr Entry::OfValue(std::string_view key, std::unique_ptr<Value> value, UnixMillis expiry) {
  EntryPtr entry = Make(key, Form::kValue, 0, expiry);
  entry->Payload<Value*>() = value.release();
  return entry;
}

EntryPtr Entry::CopyTo(std::string_view key, UnixMillis expiry) const {
  if (form() == Form::kValue) return OfValue(key, value().Clone(), expiry);
  if (form() == Form::kRaw) return OfRaw(key, RawString(raw().view()), expiry);
  if (form() == Form::kInt) return OfInteger(key, integer(), expiry);
  NumberBuffer unused;
  return OfText(key, text(unused), expiry);
}

EntryPtr Entry::MoveTo(std::string_view key, UnixMillis expiry) {
  EntryPtr moved;
  if (form() == Form::kValue) {
    moved = OfValue(key, std::unique_ptr<Value>(&value()), expiry);
    form_ = static_cast<uint32_t>(Form::kInt);  // Of the same size, and owns nothing.
  } else if (form() == Form::kRaw) {
    moved = OfRaw(key, std::move(raw()), expiry);
  } else {
    moved = CopyTo(key, expiry);
  }
  moved->access_ = access_;
  return moved;
}

std::string_view Entry::encoding() const {
  constexpr std::string_view kStringEncodings[] = {"int", "embstr", "raw"};
  return is_string() ? kStringEncodings[form_] : value().encoding();
}

bool Entry::OverwriteInPlace(std::string_view text) {
  if (const std::optional<int64_t> number = ParseInteger(text)) {
    if (form() != Form::kInt) return false;
    integer() = *number;
  } else if (form() == Form::kEmbedded && text.size() == embedded_size_) {
    text.copy(bytes() + key_size_, text.size());
  } else if (form() == Form::kRaw && text.size() > kMaxEmbeddedBytes) {
    raw().Assign(text);
  } else {
    return false;
  }
  return true;
}

size_t Entry::MemoryUsage(size_t samples) const {
  const size_t own = AllocatedSize(this);
  if (form() == Form::kRaw) return own + raw().MemoryUsage();
  return is_string() ? own : own + value().MemoryUsage(samples);
}

}  // namespace redoubt
