#include "node/keyspace/field_table.h"

namespace redoubt {

static_assert(StringTable::Item::kNoteBytes == sizeof(UnixMillis) + sizeof(uint32_t));

std::unique_ptr<FieldTable> FieldTable::Clone() const {
  auto copy = std::make_unique<FieldTable>();
  copy->Reserve(strings_.size());
  for (const Item* item : strings_.items())
    copy->Set(item->key(), item->value(), DeadlineOf(*item));
  return copy;
}

size_t FieldTable::MemoryUsage(size_t samples) const {
  return strings_.MemoryUsage(samples) + sizeof heap_ + heap_.MemoryUsage();
}

uint64_t FieldTable::Defragment(uint64_t cursor) {
  return strings_.Defragment(cursor, [this](Item& moved) {
    const Note note = NoteOf(&moved);
    Retime(moved, note, note.deadline);
  });
}

FieldTable::Note FieldTable::NoteOf(const Item* item) {
  Note note;
  if (item == nullptr || !item->has_note()) return note;
  note.deadline = DeadlineOf(*item);
  std::memcpy(&note.position, item->note() + sizeof note.deadline, sizeof note.position);
  return note;
}

bool FieldTable::Set(std::string_view field, std::string_view value, UnixMillis deadline) {
  const uint64_t hash = HashKey(field);
  Item* const old = strings_.Find(field, hash);
  const bool is_new = old == nullptr;
  const Note note = NoteOf(old);
  if (deadline == kKeepDeadline) deadline = note.deadline;
  Retime(strings_.Put(old, hash, field, value, deadline != kNoExpiry), note, deadline);
  return is_new;
}

void FieldTable::SetDeadline(std::string_view field, UnixMillis deadline) {
  const uint64_t hash = HashKey(field);
  Item* item = strings_.Find(field, hash);
  const Note note = NoteOf(item);
  if (deadline != kNoExpiry && !item->has_note())
    item = &strings_.Put(item, hash, field, item->value(), /*with_note=*/true);
  Retime(*item, note, deadline);
}

bool FieldTable::Remove(std::string_view field) {
  const uint64_t hash = HashKey(field);
  const Item* const item = strings_.Find(field, hash);
  if (item == nullptr) return false;
  if (const Note note = NoteOf(item); note.deadline != kNoExpiry) heap_.Erase(note.position);
  return strings_.Erase(field, hash);
}

void FieldTable::Retime(Item& item, Note old, UnixMillis deadline) {
  if (item.has_note()) std::memcpy(item.note(), &deadline, sizeof deadline);
  if (old.deadline == kNoExpiry) {
    if (deadline != kNoExpiry) heap_.Push({&item});
  } else if (deadline == kNoExpiry) {
    heap_.Erase(old.position);
  } else if (deadline < old.deadline) {
    heap_.ReplaceWithEarlier(old.position, {&item});
  } else {
    heap_.ReplaceWithLater(old.position, {&item});
  }
}

}  // namespace redoubt
