#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstring>
#include <string>
#include <vector>

#include "node/commands/collections.h"
#include "node/commands/families.h"
#include "node/commands/hash_support.h"
#include "node/keyspace/list_value.h"
#include "node/keyspace/set_value.h"
#include "node/keyspace/sorted_set_value.h"

namespace redoubt {
namespace {

struct SortOptions {
  bool descending = false;
  bool alphabetic = false;
  // A BY pattern without a "*" gives every element the same weight.
  bool keep_order = false;
  int64_t offset = 0;
  int64_t count = -1;
  std::optional<std::string_view> by;
  std::vector<std::string_view> gets;
  std::optional<std::string_view> target;

  Status Read(ArgParser& args, bool may_store) {
    while (!args.AtEnd()) {
      const size_t words = args.remaining();
      if (args.Keyword("asc")) {
        descending = false;
      } else if (args.Keyword("desc")) {
        descending = true;
      } else if (args.Keyword("alpha")) {
        alphabetic = true;
      } else if (words >= 3 && args.Keyword("limit")) {
        offset = args.Integer();
        count = args.Integer();
      } else if (words >= 2 && may_store && args.Keyword("store")) {
        target = args.String();
      } else if (words >= 2 && args.Keyword("by")) {
        by = args.String();
        const bool constant = by->find('*') == std::string_view::npos;
        keep_order |= constant;
      } else if (words >= 2 && args.Keyword("get")) {
        gets.push_back(args.String());
      } else {
        break;
      }
    }
    if (gets.empty()) gets.push_back("#");
    return args.Finish();
  }
};

// In a cluster, a pattern may name only keys in the slot of the one that is sorted.
Status CheckSlots(const SortOptions& options, uint16_t slot) {
  const auto check = [slot](std::string_view option, std::string_view pattern) {
    const std::string_view fixed = pattern.substr(0, pattern.find('*'));
    const bool one_slot = fixed.size() == pattern.size() || HashTag(fixed).size() < fixed.size();
    if (pattern == "#" || (one_slot && SlotOf(fixed) == slot)) return Ok();
    return Error(
        "ERR {} option of SORT denied in Cluster mode when keys formed by the pattern may be in "
        "different slots.",
        option);
  };
  if (options.by && !options.keep_order) REDOUBT_TRY(check("BY", *options.by));
  for (const std::string_view pattern : options.gets) REDOUBT_TRY(check("GET", pattern));
  return Ok();
}

// Finds what a BY or GET pattern names for an element: "#", "key:*" or "key:*->field".
class PatternReader {
 public:
  explicit PatternReader(CommandContext& ctx) : ctx_(ctx) {}

  // The result lasts until the next call.
  std::optional<std::string_view> Read(std::string_view pattern, std::string_view element) {
    if (pattern == "#") return element;
    const size_t star = pattern.find('*');
    if (star == std::string_view::npos) return std::nullopt;
    const std::string_view tail = pattern.substr(star + 1);
    const size_t arrow = tail.find("->");
    const std::string_view field = arrow == std::string_view::npos ? "" : tail.substr(arrow + 2);
    key_.assign(pattern.substr(0, star)).append(element);
    key_.append(field.empty() ? tail : tail.substr(0, arrow));

    const Entry* const entry = ctx_.db().Read(key_);
    if (entry == nullptr ||
        entry->type() != (field.empty() ? ValueType::kString : HashValue::kType)) {
      return std::nullopt;
    }
    if (field.empty()) return entry->text(digits_);
    const std::optional<HashField> found =
        FindLiveField(ctx_.keyspace(), WithoutExpired(ctx_, entry, Args(&field, 1)), field);
    return found ? std::optional(found->value.Text(digits_)) : std::nullopt;
  }

 private:
  CommandContext& ctx_;
  std::string key_;
  NumberBuffer digits_;
};

using Elements = std::vector<std::string>;

// The stretch of the ordered elements that LIMIT asks for.
RankRange Limit(const SortOptions& options, size_t size) {
  const size_t first = std::clamp<int64_t>(options.offset, 0, static_cast<int64_t>(size));
  return {first, std::min(options.count < 0 ? SIZE_MAX : options.count, size - first)};
}

// Copies that stretch of a collection's own order, or of its reverse. A set has no reverse.
Elements Collect(const Entry& entry, RankRange range, bool reversed) {
  Elements elements;
  if (range.count == 0) return elements;
  elements.reserve(range.count);
  const auto add = [&](std::string_view element) {
    elements.emplace_back(element);
    return elements.size() < range.count;
  };
  if (entry.holds<ListValue>()) {
    NumberBuffer digits;
    entry.value<ListValue>().Walk(reversed ? ListEnd::kBack : ListEnd::kFront, range.first,
                                  [&](Element element) { return add(element.Text(digits)); });
  } else if (entry.holds<SetValue>()) {
    size_t seen = 0;
    entry.value<SetValue>().ForEachWhile(
        [&](std::string_view member) { return ++seen <= range.first || add(member); });
  } else {
    const auto& set = entry.value<SortedSetValue>();
    const size_t lowest = reversed ? set.size() - range.first - range.count : range.first;
    set.Visit({lowest, range.count}, reversed,
              [&](std::string_view member, double) { add(member); });
  }
  return elements;
}

// Looser than a score argument: C's rules, so leading space and the empty string will do.
std::optional<double> ParseWeight(std::string_view text) {
  if (const std::optional<int64_t> integer = ParseInteger(text)) return *integer;
  const std::string terminated(text);
  char* end = nullptr;
  errno = 0;
  const double weight = std::strtod(terminated.c_str(), &end);
  if (*end != '\0' || errno == ERANGE || std::isnan(weight)) return std::nullopt;
  return weight;
}

// Orders elements by their weights. Equal ones stay in the order given.
class Sorter {
 public:
  // `from_set` says that the order given is this node's own, which a replica does not share.
  Sorter(Elements elements, const SortOptions& options, bool from_set)
      : elements_(std::move(elements)), options_(options), from_set_(from_set) {}

  Status Weigh(PatternReader& reader) {
    items_.reserve(elements_.size());
    for (const std::string& element : elements_) {
      Item& item = items_.emplace_back(Item{.index = items_.size()});
      const std::optional<std::string_view> weight =
          reader.Read(options_.by.value_or("#"), element);
      if (options_.alphabetic) {
        if (options_.by) text_weights_.emplace_back(weight);
      } else if (weight) {
        const std::optional<double> number = ParseWeight(*weight);
        if (!number) return ErrorText{"ERR One or more scores can't be converted into double"};
        item.weight = *number;
      }
    }
    return Ok();
  }

  Elements Take(RankRange range) {
    const auto precedes = [this](const Item& a, const Item& b) {
      const int order = options_.descending ? Compare(b, a) : Compare(a, b);
      return order != 0 ? order < 0 : a.index < b.index;
    };
    const auto first = items_.begin() + static_cast<ptrdiff_t>(range.first);
    const auto last = first + static_cast<ptrdiff_t>(range.count);
    std::nth_element(items_.begin(), last, items_.end(), precedes);
    if (range.first > 0) std::nth_element(items_.begin(), first, last, precedes);
    std::sort(first, last, precedes);

    Elements taken;
    taken.reserve(range.count);
    for (const Item& item : std::span(first, last))
      taken.push_back(std::move(elements_[item.index]));
    return taken;
  }

 private:
  struct Item {
    double weight = 0;
    size_t index;
  };

  int Compare(const Item& a, const Item& b) const {
    const std::string& a_text = elements_[a.index];
    const std::string& b_text = elements_[b.index];
    if (!options_.alphabetic) {
      return a.weight < b.weight ? -1 : a.weight > b.weight ? 1 : a_text.compare(b_text);
    }
    if (!options_.by) return CompareText(a_text, b_text);
    const std::optional<std::string>& a_weight = text_weights_[a.index];
    const std::optional<std::string>& b_weight = text_weights_[b.index];
    const int order = a_weight && b_weight ? CompareText(*a_weight, *b_weight)
                                           : a_weight.has_value() - b_weight.has_value();
    return order == 0 && from_set_ && options_.target ? a_text.compare(b_text) : order;
  }

  // What is stored must not depend on the locale, since a replica sorts for itself.
  int CompareText(const std::string& a, const std::string& b) const {
    return options_.target ? a.compare(b) : std::strcoll(a.c_str(), b.c_str());
  }

  Elements elements_;
  const SortOptions& options_;
  const bool from_set_;
  std::vector<Item> items_;
  std::vector<std::optional<std::string>> text_weights_;  // Only for ALPHA with BY.
};

Result<Elements> SortedElements(CommandContext& ctx, const Entry* entry, SortOptions options) {
  if (entry == nullptr) return Elements();
  const bool is_set = entry->type() == ValueType::kSet;
  if (!is_set && entry->type() != ValueType::kList && entry->type() != ValueType::kSortedSet) {
    return kWrongType;
  }
  const size_t size = entry->element_count();
  if (entry->holds<SortedSetValue>() && entry->value<SortedSetValue>().listpack() != nullptr) {
    // Redis leaves it a skiplist, and OBJECT ENCODING and ZSCAN show that.
    ctx.db().Change(*entry).value<SortedSetValue>().Reserve(size, {.zset_max_listpack_entries = 0});
  }
  const RankRange range = Limit(options, size);
  if (options.keep_order) {
    if (!is_set || !options.target) return Collect(*entry, range, options.descending);
    // A replica's set has another order, and must store the same list.
    options.alphabetic = true;
    options.by.reset();
  }
  Sorter sorter(Collect(*entry, {0, size}, false), options, is_set);
  PatternReader reader(ctx);
  REDOUBT_TRY(sorter.Weigh(reader));
  return sorter.Take(range);
}

template <bool kMayStore>
Status Sort(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  SortOptions options;
  REDOUBT_TRY(options.Read(args, kMayStore));
  if (ctx.keyspace().sharded() && !ctx.keyspace().caller().replaying)
    REDOUBT_TRY(CheckSlots(options, SlotOf(key)));
  REDOUBT_TRY_ASSIGN(const Elements elements, SortedElements(ctx, ctx.db().Read(key), options));

  PatternReader reader(ctx);
  const auto for_each_output = [&](FunctionRef<void(std::optional<std::string_view>)> output) {
    for (const std::string& element : elements) {
      for (const std::string_view pattern : options.gets) output(reader.Read(pattern, element));
    }
  };
  if (options.target) {
    ListValue list;
    for_each_output([&](auto text) { list.Push(ListEnd::kBack, text.value_or(""), ctx.limits()); });
    StoreResult(ctx, *options.target, std::move(list), Event::kList, "sortstore");
  } else {
    ctx.reply().Array(elements.size() * options.gets.size());
    for_each_output([&](auto text) { text ? ctx.reply().Bulk(*text) : ctx.reply().Null(); });
  }
  return Ok();
}

constexpr uint32_t kCategories = acl::kSet | acl::kSortedSet | acl::kList | acl::kDangerous;
constexpr uint16_t kSortReads = key::kRO | key::kAccess;

// clang-format off
constexpr CommandSpec kSortCommands[] = {
    {"sort", -2, kWrite | kDenyOom, kCategories,
     {KeyAt(1, kSortReads), UnknownKeys(kSortReads), UnknownKeys(key::kOW | key::kUpdate)}, Sort<true>,
     "Sorts a list, a set or a sorted set, and may store the result."},
    {"sort_ro", -2, kReadOnly, kCategories, {KeyAt(1, kSortReads), UnknownKeys(kSortReads)}, Sort<false>,
     "Sorts a list, a set or a sorted set."},
};
// clang-format on

}  // namespace

CommandFamily SortCommands() { return {"generic", kSortCommands}; }

}  // namespace redoubt
