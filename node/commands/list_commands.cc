// The list commands that add, read and edit. Those that take from an end are in
// list_pop_commands.cc.

#include <algorithm>

#include "node/commands/collections.h"
#include "node/commands/families.h"
#include "node/keyspace/list_value.h"

namespace redoubt {
namespace {

// Only a raised proto-max-bulk-len lets such an element come this far.
Status CheckSizes(Args elements) {
  for (const std::string_view element : elements) {
    if (element.size() > Quicklist::kMaxElementBytes) return ErrorText{"ERR Element too large"};
  }
  return Ok();
}

void ReplyRange(RespWriter& reply, const ListValue& list, IndexRange range) {
  if (range.count == 0) return;
  list.Walk(ListEnd::kFront, range.first, [&](Element element) {
    ReplyElement(reply, element);
    return --range.count > 0;
  });
}

template <ListEnd kEnd, bool kCreate>
Status Push(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const Args elements = args.Rest();
  REDOUBT_TRY(CheckSizes(elements));
  REDOUBT_TRY_ASSIGN(ListValue* const list, kCreate ? ForWriteOrAdd<ListValue>(ctx, key)
                                                    : ctx.db().ForWrite<ListValue>(key));
  if (list != nullptr) {
    list->PushAll(kEnd, elements, ctx.limits());
    ElementsChanged(ctx, key, Event::kList, kEnd == ListEnd::kFront ? "lpush" : "rpush",
                    elements.size());
  }
  ctx.reply().Integer(list != nullptr ? list->size() : 0);
  return Ok();
}

Status LInsert(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const bool after = args.Keyword("after");
  if (!after && !args.Keyword("before")) return errors::kSyntax;
  const Element pivot = args.String();
  const std::string_view element = args.String();
  REDOUBT_TRY(CheckSizes({&element, 1}));
  REDOUBT_TRY_ASSIGN(ListValue* const list, ctx.db().ForWrite<ListValue>(key));
  if (list == nullptr) {
    ctx.reply().Integer(0);
    return Ok();
  }
  // Redis picks the encoding before it knows whether the pivot is there.
  list->Reserve(1, element.size(), ctx.limits());
  size_t index = 0;
  list->Walk(ListEnd::kFront, 0, [&](Element other) { return other != pivot && ++index > 0; });
  if (index == list->size()) {
    ctx.reply().Integer(-1);
    return Ok();
  }
  list->Insert(after ? index + 1 : index, element, ctx.limits());
  ctx.Changed(key, Event::kList, "linsert");
  ctx.reply().Integer(list->size());
  return Ok();
}

Status LSet(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(ListValue* const list, ctx.db().ForWrite<ListValue>(key));
  if (list == nullptr) return errors::kNoSuchKey;
  const int64_t index = args.Integer();
  const std::string_view element = args.String();
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY(CheckSizes({&element, 1}));
  // Redis picks the encoding before it checks the index.
  list->Reserve(1, element.size(), ctx.limits());
  const IndexRange range = ResolveIndexes(index, index, list->size());
  if (range.count == 0) return errors::kIndexOutOfRange;
  list->Replace(range.first, element, ctx.limits());
  ctx.Changed(key, Event::kList, "lset");
  ctx.reply().Ok();
  return Ok();
}

Status LRem(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const int64_t count = args.IntegerIn(-INT64_MAX, INT64_MAX);
  const std::string_view element = args.String();
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(ListValue* const list, ctx.db().ForWrite<ListValue>(key));
  size_t removed = 0;
  if (list != nullptr) {
    removed = list->Remove(element, count < 0 ? ListEnd::kBack : ListEnd::kFront,
                           count == 0 ? SIZE_MAX : std::abs(count), ctx.limits());
    ElementsRemoved(ctx, key, *list, Event::kList, "lrem", removed);
  }
  ctx.reply().Integer(removed);
  return Ok();
}

Status LTrim(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const int64_t start = args.Integer();
  const int64_t stop = args.Integer();
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(ListValue* const list, ctx.db().ForWrite<ListValue>(key));
  if (list != nullptr) {
    const IndexRange kept = ResolveIndexes(start, stop, list->size());
    const size_t removed = list->size() - kept.count;
    list->Drop(ListEnd::kFront, kept.first, ctx.limits());
    list->Drop(ListEnd::kBack, removed - kept.first, ctx.limits());
    // Even a trim that removes nothing is an event, and spoils a WATCH.
    ElementsRemoved(ctx, key, *list, Event::kList, "ltrim", std::max<size_t>(removed, 1));
  }
  ctx.reply().Ok();
  return Ok();
}

Status LLen(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const ListValue* list, ctx.db().Read<ListValue>(args.String()));
  ctx.reply().Integer(list != nullptr ? list->size() : 0);
  return Ok();
}

Status LIndex(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const ListValue* list, ctx.db().Read<ListValue>(args.String()));
  IndexRange range;
  if (list != nullptr) {
    const int64_t index = args.Integer();
    REDOUBT_TRY(args.Finish());
    range = ResolveIndexes(index, index, list->size());
  }
  range.count > 0 ? ReplyRange(ctx.reply(), *list, range) : ctx.reply().Null();
  return Ok();
}

Status LRange(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const int64_t start = args.Integer();
  const int64_t stop = args.Integer();
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(const ListValue* list, ctx.db().Read<ListValue>(key));
  const IndexRange range =
      list != nullptr ? ResolveIndexes(start, stop, list->size()) : IndexRange();
  ctx.reply().Array(range.count);
  if (list != nullptr) ReplyRange(ctx.reply(), *list, range);
  return Ok();
}

// LPOS's options. A count or a length of 0 means no limit.
struct ListSearch {
  int64_t rank = 1;
  std::optional<int64_t> count;
  int64_t max_length = 0;

  Status Read(ArgParser& args) {
    constexpr ErrorText kZeroRank{
        "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use "
        "negative to start from the end of the list"};
    while (args.remaining() >= 2) {
      if (args.Keyword("rank")) {
        rank = args.IntegerIn(-INT64_MAX, INT64_MAX);
        if (rank == 0) args.Fail(kZeroRank);
      } else if (args.Keyword("count")) {
        count = args.NonNegative({"ERR COUNT can't be negative"});
      } else if (args.Keyword("maxlen")) {
        max_length = args.NonNegative({"ERR MAXLEN can't be negative"});
      } else {
        break;
      }
    }
    return args.Finish();
  }

  // Writes the index of each match, and returns how many it wrote.
  size_t Run(const ListValue& list, Element wanted, RespWriter& reply) const {
    const auto last = static_cast<int64_t>(list.size()) - 1;
    int64_t seen = 0;
    int64_t matches = 0;
    int64_t written = 0;
    list.Walk(rank > 0 ? ListEnd::kFront : ListEnd::kBack, 0, [&](Element element) {
      if (element == wanted && ++matches >= std::abs(rank)) {
        reply.Integer(rank > 0 ? seen : last - seen);
        if (++written == count.value_or(1)) return false;
      }
      return ++seen != max_length;
    });
    return written;
  }
};

Status LPos(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const Element wanted = args.String();
  ListSearch search;
  REDOUBT_TRY(search.Read(args));
  REDOUBT_TRY_ASSIGN(const ListValue* list, ctx.db().Read<ListValue>(key));
  const size_t start = ctx.reply().Mark();
  const size_t found = list != nullptr ? search.Run(*list, wanted, ctx.reply()) : 0;
  if (search.count) {
    ctx.reply().ArrayAt(start, found);
  } else if (found == 0) {
    ctx.reply().Null();
  }
  return Ok();
}

constexpr uint32_t kGrows = kWrite | kDenyOom;
constexpr KeySpec kListRead = KeyAt(1, key::kRO | key::kAccess);
constexpr KeySpec kAddTo = KeyAt(1, key::kRW | key::kInsert);
constexpr KeySpec kDeleteFrom = KeyAt(1, key::kRW | key::kDelete);

// clang-format off
constexpr CommandSpec kListCommands[] = {
    {"lindex", 3, kReadOnly, acl::kList, {kListRead}, LIndex,
     "Reads the element at an index."},
    {"linsert", 5, kGrows, acl::kList, {kAddTo}, LInsert,
     "Puts an element next to another."},
    {"llen", 2, kReadOnly | kFast, acl::kList, {KeyAt(1, key::kRO)}, LLen,
     "Counts a list's elements."},
    {"lpos", -3, kReadOnly, acl::kList, {kListRead}, LPos,
     "Finds where an element stands in a list."},
    {"lpush", -3, kGrows | kFast, acl::kList, {kAddTo}, Push<ListEnd::kFront, true>,
     "Puts elements at the front of a list."},
    {"lpushx", -3, kGrows | kFast, acl::kList, {kAddTo}, Push<ListEnd::kFront, false>,
     "Puts elements at the front of a list that is there already."},
    {"lrange", 4, kReadOnly, acl::kList, {kListRead}, LRange,
     "Reads the elements between two indexes."},
    {"lrem", 4, kWrite, acl::kList, {kDeleteFrom}, LRem,
     "Takes copies of an element out of a list."},
    {"lset", 4, kGrows, acl::kList, {KeyAt(1, key::kRW | key::kUpdate)}, LSet,
     "Writes over the element at an index."},
    {"ltrim", 4, kWrite, acl::kList, {kDeleteFrom}, LTrim,
     "Keeps only the elements between two indexes."},
    {"rpush", -3, kGrows | kFast, acl::kList, {kAddTo}, Push<ListEnd::kBack, true>,
     "Puts elements at the back of a list."},
    {"rpushx", -3, kGrows | kFast, acl::kList, {kAddTo}, Push<ListEnd::kBack, false>,
     "Puts elements at the back of a list that is there already."},
};
// clang-format on

}  // namespace

CommandFamily ListCommands() { return {"list", kListCommands}; }

}  // namespace redoubt
