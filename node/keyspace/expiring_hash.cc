#include "node/keyspace/expiring_hash.h"

namespace redoubt {
namespace {

static_assert(sizeof(ExpiringHash) == 32);

Element StoredDeadline(UnixMillis deadline) { return deadline != kNoExpiry ? deadline : 0; }

UnixMillis Earlier(UnixMillis first, UnixMillis second) {
  return first == kNoExpiry || IsDeadlineBefore(second, first) ? second : first;
}

Listpack::Position FindTriple(const Listpack& triples, std::string_view field) {
  return triples.Find(Element::Verbatim(field), triples.begin(), ExpiringHash::kEntriesPerField);
}

// `at` is a field's position, and is stepped to the next field.
UnixMillis SkipTriple(const Listpack& triples, Listpack::Position& at) {
  at = triples.Next(triples.Next(at));
  return ExpiringHash::ReadDeadline(triples, at);
}

}  // namespace

ExpiringHash::ExpiringHash(const Listpack& pairs) {
  Listpack& pack = *fields_.listpack();
  for (Listpack::Position at = pairs.begin(); at != pairs.end();) {
    const Element field = pairs.Read(at);
    pack.Splice(pack.end(), 0, {field, pairs.Read(at), StoredDeadline(kNoExpiry)});
  }
}

ExpiringHash::ExpiringHash(StringTable&& strings) {
  fields_.Assign(std::make_unique<FieldTable>(std::move(strings)));
}

std::unique_ptr<ExpiringHash> ExpiringHash::Clone() const {
  std::unique_ptr<ExpiringHash> copy(new ExpiringHash());
  copy->fields_.CopyFrom(fields_);
  copy->deadline_count_ = deadline_count_;
  copy->bound_ = FindEarliest();
  return copy;
}

UnixMillis ExpiringHash::FindEarliest() const {
  if (!has_deadlines()) return kNoExpiry;
  if (table()) return FieldTable::DeadlineOf(*table()->first());
  UnixMillis earliest = kNoExpiry;
  for (Listpack::Position at = triples()->begin(); at != triples()->end();)
    earliest = Earlier(earliest, SkipTriple(*triples(), at));
  return earliest;
}

size_t ExpiringHash::CountBefore(UnixMillis time, size_t limit) const {
  if (table()) return table()->CountBefore(time, limit);
  size_t count = 0;
  for (Listpack::Position at = triples()->begin(); at != triples()->end() && count < limit;)
    count += IsDeadlineBefore(SkipTriple(*triples(), at), time);
  return count;
}

std::optional<HashField> ExpiringHash::Find(std::string_view field) const {
  if (const Listpack* pack = triples()) {
    Listpack::Position at = FindTriple(*pack, field);
    if (at == pack->end()) return std::nullopt;
    at = pack->Next(at);
    const Element value = pack->Read(at);
    return HashField{value, ReadDeadline(*pack, at)};
  }
  const StringTable::Item* const item = table()->strings().items().Find(field);
  if (item == nullptr) return std::nullopt;
  return HashField{Element::Verbatim(item->value()), FieldTable::DeadlineOf(*item)};
}

bool ExpiringHash::Set(std::string_view field, std::string_view value, UnixMillis deadline) {
  Listpack* const pack = fields_.listpack();
  if (pack == nullptr) {
    const bool is_new = fields_.large()->Set(field, value, deadline);
    if (deadline != kKeepDeadline) bound_ = Earlier(bound_, deadline);
    OnTableChanged();
    return is_new;
  }
  const Listpack::Position at = FindTriple(*pack, field);
  const bool is_new = at == pack->end();
  Listpack::Position next = at;
  const UnixMillis old = is_new ? kNoExpiry : SkipTriple(*pack, next);
  if (deadline == kKeepDeadline) deadline = old;
  if (is_new) {
    pack->Splice(at, 0, {field, value, StoredDeadline(deadline)});
  } else {
    pack->Splice(pack->Next(at), 2, {value, StoredDeadline(deadline)});
  }
  OnTripleChanged(old, deadline);
  return is_new;
}

void ExpiringHash::SetDeadline(std::string_view field, UnixMillis deadline) {
  Listpack* const pack = fields_.listpack();
  if (pack == nullptr) {
    fields_.large()->SetDeadline(field, deadline);
    bound_ = Earlier(bound_, deadline);
    return OnTableChanged();
  }
  const Listpack::Position at = pack->Next(pack->Next(FindTriple(*pack, field)));
  Listpack::Position next = at;
  OnTripleChanged(ReadDeadline(*pack, next), deadline);
  pack->Replace(at, StoredDeadline(deadline));
}

bool ExpiringHash::Remove(std::string_view field) {
  Listpack* const pack = fields_.listpack();
  if (pack == nullptr) {
    const bool removed = fields_.large()->Remove(field);
    OnTableChanged();
    return removed;
  }
  const Listpack::Position at = FindTriple(*pack, field);
  if (at == pack->end()) return false;
  Listpack::Position next = at;
  OnTripleChanged(SkipTriple(*pack, next), kNoExpiry);
  pack->Erase(at, kEntriesPerField);
  return true;
}

void ExpiringHash::ConvertToTable(size_t room) {
  auto large = std::make_unique<FieldTable>();
  large->Reserve(room);
  const Listpack& pack = *triples();
  for (Listpack::Position at = pack.begin(); at != pack.end();) {
    NumberBuffer field_buffer;
    NumberBuffer value_buffer;
    const std::string_view field = pack.Read(at).Text(field_buffer);
    const std::string_view value = pack.Read(at).Text(value_buffer);
    large->Set(field, value, ReadDeadline(pack, at));
  }
  fields_.Assign(std::move(large));
}

void ExpiringHash::RemoveBefore(UnixMillis time, size_t limit,
                                FunctionRef<void(std::string_view)> removing) {
  if (Listpack* const pack = fields_.listpack()) {
    for (Listpack::Position at = pack->begin(); at != pack->end() && limit > 0;) {
      const Listpack::Position field = at;
      if (!IsDeadlineBefore(SkipTriple(*pack, at), time)) continue;
      NumberBuffer buffer;
      removing(pack->Get(field).Text(buffer));
      pack->Erase(field, kEntriesPerField);
      at = field;
      --deadline_count_;
      --limit;
    }
  } else {
    for (; limit > 0 && IsDeadlineBefore(FindEarliest(), time); --limit) {
      const std::string_view field = table()->first()->key();
      removing(field);
      Remove(field);
    }
  }
  bound_ = FindEarliest();
}

void ExpiringHash::OnTripleChanged(UnixMillis old, UnixMillis deadline) {
  deadline_count_ += (deadline != kNoExpiry) - (old != kNoExpiry);
  bound_ = has_deadlines() ? Earlier(bound_, deadline) : kNoExpiry;
}

void ExpiringHash::OnTableChanged() {
  deadline_count_ = static_cast<uint32_t>(table()->deadline_count());
  if (!has_deadlines()) bound_ = kNoExpiry;
}

}  // namespace redoubt
