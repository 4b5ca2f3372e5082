// A command is a function and a row. Dispatch, arity errors, COMMAND, ACL checks and prefetching
// all read the row.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string_view>

#include "common/result.h"

namespace redoubt {

class ArgParser;
class CommandContext;

// `args` starts after the name, or after a subcommand's. A handler either writes one reply or
// returns an error, having written and changed nothing.
using CommandHandler = Status (*)(CommandContext& ctx, ArgParser& args);

// As COMMAND names them. `movablekeys` follows from the key specs.
enum CommandFlag : uint32_t {
  kWrite = 1 << 0,
  kReadOnly = 1 << 1,
  kDenyOom = 1 << 2,
  kAdmin = 1 << 3,
  kPubSub = 1 << 4,
  kNoScript = 1 << 5,
  kBlocking = 1 << 6,
  kLoading = 1 << 7,
  kStale = 1 << 8,
  kSkipMonitor = 1 << 9,
  kSkipSlowlog = 1 << 10,
  kAsking = 1 << 11,
  kFast = 1 << 12,
  kNoAuth = 1 << 13,
  kNoMandatoryKeys = 1 << 14,
  kNoAsyncLoading = 1 << 15,
  kNoMulti = 1 << 16,
  kAllowBusy = 1 << 17,
  // COMMAND does not show these.
  kMayReplicate = 1 << 18,
  // Runs at once inside MULTI.
  kNotQueued = 1 << 19,
  // Allowed to a RESP2 client that has subscriptions.
  kWhileSubscribed = 1 << 20,
  // Its reply shows replicated data, though it has no key and is flagged neither read nor write.
  kShowsData = 1 << 21,
  // Empties whole databases.
  kFlushes = 1 << 22,
  // Runs the commands that a transaction has queued.
  kRunsTransaction = 1 << 23,
  // Its reply is the same whether or not keys have expired, until they are deleted.
  kIgnoresExpiry = 1 << 24,
  // Health checks send it, so it fails whenever the disk makes the node refuse writes.
  kHealthCheck = 1 << 25,
  // Makes the node follow another master, or none.
  kChangesMaster = 1 << 26,
};

// ACL categories. A row names only those that its flags do not imply: read, write, admin with
// dangerous, pubsub, blocking, and fast or slow.
namespace acl {
enum Category : uint32_t {
  kKeyspace = 1 << 0,
  kRead = 1 << 1,
  kWrite = 1 << 2,
  kSet = 1 << 3,
  kSortedSet = 1 << 4,
  kList = 1 << 5,
  kHash = 1 << 6,
  kString = 1 << 7,
  kBitmap = 1 << 8,
  kHyperLogLog = 1 << 9,
  kGeo = 1 << 10,
  kStream = 1 << 11,
  kPubSub = 1 << 12,
  kAdmin = 1 << 13,
  kFast = 1 << 14,
  kSlow = 1 << 15,
  kBlocking = 1 << 16,
  kDangerous = 1 << 17,
  kConnection = 1 << 18,
  kTransaction = 1 << 19,
  kScripting = 1 << 20,
};
}  // namespace acl

// What a command does to a key, as COMMAND's key specifications say it.
namespace key {
enum Flag : uint16_t {
  kRO = 1 << 0,
  kRW = 1 << 1,
  kOW = 1 << 2,
  kRM = 1 << 3,
  kAccess = 1 << 4,
  kUpdate = 1 << 5,
  kInsert = 1 << 6,
  kDelete = 1 << 7,
  kNotKey = 1 << 8,
  kIncomplete = 1 << 9,
  kVariableFlags = 1 << 10,
};
}  // namespace key

// Where some of a command's keys are. Positions count the command's name as 0.
struct KeySpec {
  enum class Find : uint8_t { kNone, kRange, kCounted, kUnknown };

  Find find = Find::kNone;
  uint16_t flags = 0;
  // Where the keys or their count stand; with a keyword, where the search for it starts
  // (backwards, if negative).
  int index = 0;
  std::string_view keyword;
  // Of a range: the last key, counted from the first or, if negative, from the end. With `limit`
  // 2, only half of the arguments up to the end are keys.
  int last = 0;
  int step = 1;
  int limit = 0;
};

constexpr KeySpec KeyAt(int index, uint16_t flags) { return {KeySpec::Find::kRange, flags, index}; }
constexpr KeySpec KeysFrom(int index, uint16_t flags, int last = -1, int step = 1) {
  return {KeySpec::Find::kRange, flags, index, {}, last, step};
}
// A count at `index`, then that many keys, which are every `step`th argument.
constexpr KeySpec CountedKeysAt(int index, uint16_t flags, int step = 1) {
  return {KeySpec::Find::kCounted, flags, index, {}, 0, step};
}
constexpr KeySpec KeysAfter(std::string_view keyword, int search_from, uint16_t flags, int last = 0,
                            int limit = 0) {
  return {KeySpec::Find::kRange, flags, search_from, keyword, last, 1, limit};
}
constexpr KeySpec UnknownKeys(uint16_t flags) { return {KeySpec::Find::kUnknown, flags}; }

struct CommandSpec {
  // Lower case. A subcommand is "parent|sub", and comes after its parent's row, whose handler may
  // be null.
  std::string_view name;
  // Counts the name; negative means "at least".
  int arity;
  uint32_t flags;
  uint32_t categories;
  std::array<KeySpec, 3> keys;
  CommandHandler handler;
  // One sentence, for COMMAND DOCS and HELP.
  std::string_view summary;
  // COMMAND's tips, separated by spaces.
  std::string_view tips = {};
};

struct CommandFamily {
  // As COMMAND DOCS names it: "string", "sorted-set", "server" and so on.
  std::string_view group;
  std::span<const CommandSpec> commands;
};

}  // namespace redoubt
