#include "node/admin/key_transfer.h"

#include <algorithm>

#include "common/resp/blocking_link.h"
#include "node/commands/command_table.h"
#include "node/commands/hash_support.h"
#include "node/engine/clients/tls_settings.h"
#include "node/engine/config/config.h"
#include "node/formats/dump_payload.h"

namespace redoubt {
namespace {

struct RestoreOptions {
  bool replace = false;
  bool absolute_ttl = false;
  std::optional<int64_t> idle_seconds;
  std::optional<int64_t> frequency;
};

Result<RestoreOptions> ReadRestoreOptions(ArgParser& args) {
  RestoreOptions options;
  while (true) {
    if (args.Keyword("replace")) {
      options.replace = true;
    } else if (args.Keyword("absttl")) {
      options.absolute_ttl = true;
    } else if (!options.frequency && args.Keyword("idletime")) {
      options.idle_seconds = args.Integer();
      if (options.idle_seconds < 0) return ErrorText{"ERR Invalid IDLETIME value, must be >= 0"};
    } else if (!options.idle_seconds && args.Keyword("freq")) {
      options.frequency = args.Integer();
      if (options.frequency < 0 || options.frequency > 255)
        return ErrorText{"ERR Invalid FREQ value, must be >= 0 and <= 255"};
    } else {
      REDOUBT_TRY(args.Finish());
      return options;
    }
  }
}

Result<UnixMillis> ExpiryOf(std::string_view ttl_text, bool absolute, UnixMillis now) {
  const std::optional<int64_t> ttl = ParseInteger(ttl_text);
  if (!ttl) return errors::kNotInteger;
  if (*ttl < 0) return ErrorText{"ERR Invalid TTL value, must be >= 0"};
  if (*ttl == 0) return kNoExpiry;
  return absolute ? *ttl : CheckedAdd(*ttl, now).value_or(INT64_MAX);
}

void SetAccess(const AccessClock& clock, const RestoreOptions& options, Entry& entry) {
  clock.Stamp(entry);
  if (clock.count_frequency && options.frequency)
    clock.SetFrequency(entry, static_cast<int>(*options.frequency));
  if (!clock.count_frequency && options.idle_seconds)
    clock.SetIdleSeconds(entry, *options.idle_seconds);
}

// The replicas may be of either family, or of an earlier release. So they get a payload that all of
// them read, and then a hash's deadlines as commands.
void ReplicateRestore(CommandContext& ctx, const Entry& entry, const RestoreOptions& options) {
  std::vector<std::string_view> command(ctx.args().begin(), ctx.args().end());
  const bool has_deadlines = HasFieldDeadlines(entry);
  const bool new_payload = has_deadlines || !IsInCommonVersion(command[3]);
  const bool new_time = entry.has_expiry() && !options.absolute_ttl;
  if (!new_payload && !new_time) return;
  const std::string payload = new_payload ? DumpValueInCommonVersion(entry) : "";
  if (new_payload) command[3] = payload;
  NumberBuffer number;
  if (new_time) {
    command[2] = FormatInteger(entry.expiry(), number);
    command.emplace_back("ABSTTL");
  }
  ctx.ReplicateAs(command);
  if (!has_deadlines) return;
  ForEachDeadlineCommand(entry.key(), entry.value<HashValue>(),
                         [&](Args words) { ctx.ReplicateAs(words); });
}

Status Restore(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view ttl = args.String();
  const std::string_view payload = args.String();
  REDOUBT_TRY_ASSIGN(const RestoreOptions options, ReadRestoreOptions(args));
  Entry* const old = ctx.db().ForWrite(key);
  if (old != nullptr && !options.replace)
    return ErrorText{"BUSYKEY Target key name already exists."};
  REDOUBT_TRY_ASSIGN(const UnixMillis expiry, ExpiryOf(ttl, options.absolute_ttl, ctx.now()));
  REDOUBT_TRY_ASSIGN(EntryPtr entry, RestoreValue(payload, key, expiry, ctx.limits()));
  if (HasFieldDeadlines(*entry)) REDOUBT_TRY(CheckDeadlinesAllowed(ctx.keyspace()));

  ctx.reply().Ok();
  if (ctx.db().IsExpired(*entry)) {
    if (ctx.Delete(key)) ctx.ReplicateAs({"DEL", key});
    return Ok();
  }
  Entry& stored = ctx.db().Put(old, std::move(entry));
  SetAccess(ctx.keyspace().access(), options, stored);
  ctx.Changed(key, Event::kGeneric, "restore");
  if (ctx.replicating()) ReplicateRestore(ctx, stored, options);
  return Ok();
}

struct Migration {
  std::string host;
  int64_t port = 0;
  int64_t db = 0;
  Millis timeout{0};
  bool copy = false;
  bool replace = false;
  Args credentials;
  Args keys;
  SharedTls tls;
  rdb::Family family = rdb::Family::kRedis;
};

Result<Migration> ReadMigration(ArgParser& args) {
  constexpr Millis kDefaultTimeout{1000};
  Migration plan{.host = std::string(args.String()), .port = args.IntegerIn(0, 65535)};
  plan.keys = args.Take(1);
  plan.db = args.Integer();
  plan.timeout = Millis(args.Integer());
  if (plan.timeout.count() <= 0) plan.timeout = kDefaultTimeout;
  while (true) {
    if (args.Keyword("copy")) {
      plan.copy = true;
    } else if (args.Keyword("replace")) {
      plan.replace = true;
    } else if (args.Keyword("auth")) {
      plan.credentials = args.Take(1);
    } else if (args.Keyword("auth2")) {
      plan.credentials = args.Take(2);
    } else if (args.Keyword("keys")) {
      if (!plan.keys[0].empty()) {
        return ErrorText{
            "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string"};
      }
      plan.keys = args.Rest();
    } else {
      REDOUBT_TRY(args.Finish());
      return plan;
    }
  }
}

Status TargetError(const RespValue& reply) {
  if (reply.type != RespValue::Type::kError) return Ok();
  return Error("ERR Target instance replied with error: {}", reply.text);
}

Status SendTo(BlockingLink& link, const ByteBuffer& requests) {
  if (link.Send(requests.view()).ok()) return Ok();
  return ErrorText{"IOERR error or timeout writing to target instance"};
}

Result<RespValue> ReceiveFrom(BlockingLink& link) {
  if (Result<RespValue> reply = link.Receive(); reply.ok()) return reply;
  return ErrorText{"IOERR error or timeout reading to target instance"};
}

// Waits for each answer, so that no key goes to a database other than the one meant.
Result<BlockingLink> OpenTarget(const Migration& plan) {
  auto link = BlockingLink::Connect(plan.host, static_cast<int>(plan.port), plan.timeout,
                                    plan.tls != nullptr ? plan.tls->Connect() : nullptr);
  if (!link.ok()) return ErrorText{"IOERR error or timeout connecting to the client"};
  const auto call = [&](std::string_view name, Args words) -> Status {
    ByteBuffer request;
    RespWriter out(request);
    out.Array(1 + words.size());
    out.Bulk(name);
    for (const std::string_view word : words) out.Bulk(word);
    REDOUBT_TRY(SendTo(*link, request));
    REDOUBT_TRY_ASSIGN(const RespValue reply, ReceiveFrom(*link));
    return TargetError(reply);
  };
  if (!plan.credentials.empty()) REDOUBT_TRY(call("AUTH", plan.credentials));
  NumberBuffer number;
  REDOUBT_TRY(call("SELECT", std::array{FormatInteger(plan.db, number)}));
  return link;
}

void WriteRestore(const Entry& entry, UnixMillis now, const Migration& plan, bool compress,
                  RespWriter out) {
  NumberBuffer number;
  const int64_t ttl = entry.has_expiry() ? std::max<int64_t>(entry.expiry() - now, 1) : 0;
  out.Array(plan.replace ? 5 : 4);
  out.Bulk("RESTORE");
  out.Bulk(entry.key());
  out.Bulk(FormatInteger(ttl, number));
  out.Bulk(DumpValue(entry, compress, plan.family));
  if (plan.replace) out.Bulk("REPLACE");
}

// Adds to `stored` each key that the target took, and returns the first error.
Status SendKeys(CommandContext& ctx, const Migration& plan, Args keys, bool compress,
                std::vector<std::string_view>& stored) {
  // This is few enough that the replies fit into the socket's buffer while we are still sending.
  constexpr size_t kKeysInFlight = 100;
  REDOUBT_TRY_ASSIGN(BlockingLink link, OpenTarget(plan));
  Status first_refusal;
  while (!keys.empty()) {
    const Args batch = keys.first(std::min(keys.size(), kKeysInFlight));
    keys = keys.subspan(batch.size());
    ByteBuffer requests;
    for (const std::string_view key : batch)
      WriteRestore(*ctx.db().Peek(key), ctx.now(), plan, compress, RespWriter(requests));
    REDOUBT_TRY(SendTo(link, requests));
    for (const std::string_view key : batch) {
      REDOUBT_TRY_ASSIGN(const RespValue reply, ReceiveFrom(link));
      const Status refusal = TargetError(reply);
      if (refusal.ok()) stored.push_back(key);
      if (first_refusal.ok()) first_refusal = refusal;
    }
  }
  return first_refusal;
}

constexpr uint32_t kRisky = acl::kKeyspace | acl::kDangerous;
constexpr uint16_t kMoved = key::kRW | key::kAccess | key::kDelete;
constexpr KeySpec kRestored = KeyAt(1, key::kOW | key::kUpdate);

// clang-format off
constexpr CommandSpec kKeyTransferCommands[] = {
    {"dump", 2, kReadOnly, acl::kKeyspace, {KeyAt(1, key::kRO | key::kAccess)},
     Method<&KeyTransfer::Dump>, "Gives a value in the form that RESTORE takes.",
     "nondeterministic_output"},
    {"migrate", -6, kWrite, kRisky,
     {KeyAt(3, kMoved), KeysAfter("KEYS", -2, kMoved | key::kIncomplete, -1)},
     Method<&KeyTransfer::Migrate>, "Moves keys to another server.", "nondeterministic_output"},
    {"restore", -4, kWrite | kDenyOom, kRisky, {kRestored}, Restore,
     "Makes a key from what DUMP gave."},
    {"restore-asking", -4, kWrite | kDenyOom | kAsking, kRisky, {kRestored}, Restore,
     "RESTORE, as a cluster node sends it for a slot that is moving."},
};
// clang-format on

}  // namespace

KeyTransfer::KeyTransfer(CommandTable& table, Config& config, const TlsSettings& tls)
    : compress_(config.Flag("rdbcompression")),
      family_(config.Text("rdb-family")),
      encrypt_(config.Flag("tls-cluster")),
      tls_(tls) {
  table.Add({"generic", kKeyTransferCommands}, this);
}

Status KeyTransfer::Dump(CommandContext& ctx, ArgParser& args) {
  const Entry* entry = ctx.db().Read(args.String());
  entry != nullptr ? ctx.reply().Bulk(DumpValue(*entry, compress_, rdb::FamilyNamed(family_)))
                   : ctx.reply().Null();
  return Ok();
}

Status KeyTransfer::Migrate(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(Migration plan, ReadMigration(args));
  if (encrypt_) plan.tls = tls_.context();
  plan.family = rdb::FamilyNamed(family_);
  std::vector<std::string_view> present;
  for (const std::string_view key : plan.keys) {
    if (ctx.db().Read(key) != nullptr) present.push_back(key);
  }
  if (present.empty()) {
    ctx.reply().Simple("NOKEY");
    return Ok();
  }
  std::vector<std::string_view> stored;
  Status outcome = SendKeys(ctx, plan, present, compress_, stored);
  // Even after an error, the keys that the target has stored must not stay here as well.
  for (const std::string_view key : stored) {
    if (!plan.copy && ctx.Delete(key)) ctx.ReplicateAs({"DEL", key});
  }
  if (outcome.ok()) ctx.reply().Ok();
  return outcome;
}

}  // namespace redoubt
