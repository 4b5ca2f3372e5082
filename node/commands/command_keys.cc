// Finds a request's keys from its command's key specifications.
#include "common/numbers.h"
#include "common/slots.h"
#include "common/text.h"
#include "node/commands/command_table.h"

namespace redoubt {
namespace {

using KeyVisitor = FunctionRef<void(size_t position, uint16_t flags)>;

// Where the spec's keys begin; 0 if its keyword is not there.
int64_t FindStart(const KeySpec& spec, Args args) {
  if (spec.keyword.empty()) return spec.index;
  const int64_t count = std::ssize(args);
  // A group or a consumer may be named like the keyword.
  if (EqualsIgnoreCase(spec.keyword, "streams")) {
    for (int64_t i = 1; i < count - 1; ++i) {
      if (EqualsIgnoreCase(args[i], spec.keyword)) return i + 1;
      if (EqualsIgnoreCase(args[i], "group")) i += 2;
    }
    return 0;
  }
  const int direction = spec.index > 0 ? 1 : -1;
  for (int64_t i = spec.index > 0 ? spec.index : count + spec.index; i > 0 && i < count - 1;
       i += direction) {
    if (EqualsIgnoreCase(args[i], spec.keyword)) return i + 1;
  }
  return 0;
}

bool VisitSpec(const KeySpec& spec, Args args, KeyVisitor visit) {
  const int64_t count = std::ssize(args);
  int64_t first = FindStart(spec, args);
  if (first == 0) return true;
  if (first >= count) return false;
  int64_t last = first + spec.last;
  if (spec.find == KeySpec::Find::kCounted) {
    const std::optional<int64_t> keys = ParseInteger(args[first]);
    if (!keys || *keys < 0 || *keys >= count) return false;
    last = ++first + (*keys - 1) * spec.step;
  } else if (spec.last < 0) {
    last = (spec.limit == 0 ? count : first + (count - first) / spec.limit) + spec.last;
  }
  if (last >= count) return false;
  for (int64_t i = first; i <= last; i += spec.step) visit(i, spec.flags);
  return true;
}

// A keyword search alone could take an option's value for a keyword, so these walk the options.
void VisitSortStore(Args args, KeyVisitor visit) {
  size_t store = 0;
  for (size_t i = 2; i + 1 < args.size(); ++i) {
    if (EqualsIgnoreCase(args[i], "limit")) {
      i += 2;
    } else if (EqualsIgnoreCase(args[i], "get") || EqualsIgnoreCase(args[i], "by")) {
      ++i;
    } else if (EqualsIgnoreCase(args[i], "store")) {
      store = ++i;
    }
  }
  if (store != 0) visit(store, key::kOW | key::kUpdate);
}

void VisitGeoStore(const KeySpec& spec, Args args, KeyVisitor visit) {
  size_t store = 0;
  for (size_t i = spec.index; i + 1 < args.size(); ++i) {
    if (EqualsIgnoreCase(args[i], "store") || EqualsIgnoreCase(args[i], "storedist")) store = ++i;
  }
  if (store != 0) visit(store, spec.flags);
}

void VisitMigrated(Args args, uint16_t flags, KeyVisitor visit) {
  for (size_t i = 6; i < args.size() && args[3].empty(); ++i) {
    if (EqualsIgnoreCase(args[i], "keys")) {
      while (++i < args.size()) visit(i, flags);
      return;
    }
    i += EqualsIgnoreCase(args[i], "auth") ? 1 : EqualsIgnoreCase(args[i], "auth2") ? 2 : 0;
  }
  visit(3, flags);
}

// SET and BITFIELD need less than their rows say, unless an option asks for more.
uint16_t ActualFlags(std::string_view name, Args args) {
  const auto has = [args](size_t from, std::string_view word) {
    for (const std::string_view arg : args.subspan(from)) {
      if (EqualsIgnoreCase(arg, word)) return true;
    }
    return false;
  };
  constexpr uint16_t kEverything = key::kRW | key::kAccess | key::kUpdate;
  if (name == "set") return has(3, "get") ? kEverything : key::kOW | key::kUpdate;
  return has(2, "set") || has(2, "incrby") ? kEverything : key::kRO | key::kAccess;
}

}  // namespace

bool ForEachKey(const Command& command, Args args, KeyVisitor visit) {
  if (!command.Accepts(args.size())) return false;
  const auto& [first, second, third] = command.spec.keys;
  const std::string_view name = command.spec.name;
  if ((first.flags & key::kVariableFlags) != 0) {
    visit(first.index, ActualFlags(name, args));
  } else if (name == "migrate") {
    VisitMigrated(args, first.flags, visit);
  } else if (third.find != KeySpec::Find::kNone) {
    visit(first.index, first.flags);
    name == "sort" ? VisitSortStore(args, visit) : VisitGeoStore(second, args, visit);
  } else {
    for (const KeySpec& spec : {first, second}) {
      const bool findable =
          spec.find == KeySpec::Find::kRange || spec.find == KeySpec::Find::kCounted;
      if (findable && !VisitSpec(spec, args, visit)) return false;
    }
  }
  return true;
}

std::optional<uint16_t> FirstSlotOf(const Command& command, Args args) {
  // MIGRATE's place for a key may be empty.
  const auto fixed = static_cast<size_t>(command.first_key);
  if (fixed != 0 && fixed < args.size() && !args[fixed].empty()) return SlotOf(args[fixed]);
  std::optional<uint16_t> slot;
  ForEachKey(command, args, [&](size_t position, uint16_t) {
    if (!slot) slot = SlotOf(args[position]);
  });
  return slot;
}

}  // namespace redoubt
