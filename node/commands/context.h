#pragma once

#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <vector>

#include "common/resp/writer.h"
#include "node/commands/arg_parser.h"
#include "node/commands/command_spec.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {

struct Client;

// A command that found nothing to take asks to be run again when there may be something.
struct BlockRequest {
  // It runs again when one of these keys has changed and holds this type. If it then blocks once
  // more, it keeps its place in line and its deadline. At the deadline the reply is a null array.
  Args keys;
  ValueType type;
  // 0 waits for ever.
  int64_t timeout_millis = 0;
  // Also run it when a key is deleted or changes type (XREADGROUP, which then fails).
  bool wake_on_removal = false;
  // The whole command to run then, if not this very one (XREAD, with "$" resolved).
  std::vector<std::string> retry_as;
  // Also run it after this long, though no key has changed (XREADGROUP with CLAIM).
  std::optional<int64_t> retry_after_millis;
};

// All that one running command may use.
//
// A command that announces a change is replicated as it was sent, unless it calls ReplicateAs.
class CommandContext {
 public:
  CommandContext(Keyspace& keyspace, Database& db, RespWriter& reply, const CommandSpec& spec,
                 Args args, Client* client, void* receiver, std::optional<BlockRequest>* block)
      : keyspace_(keyspace),
        db_(db),
        reply_(reply),
        spec_(spec),
        args_(args),
        client_(client),
        receiver_(receiver),
        block_(block) {}

  Keyspace& keyspace() const { return keyspace_; }
  Database& db() const { return db_; }
  RespWriter& reply() const { return reply_; }
  const EncodingLimits& limits() const { return keyspace_.limits(); }
  UnixMillis now() const { return keyspace_.now(); }
  // "set", or "object|encoding".
  std::string_view name() const { return spec_.name; }
  // The whole request, name included.
  Args args() const { return args_; }
  // For the server's own commands; data commands cannot see into it.
  Client& client() const { return *client_; }
  void* receiver() const { return receiver_; }

  // Announces that `key` was changed, after the change, and publishes its keyspace event.
  void Changed(std::string_view key, Event kind, std::string_view event) {
    Changed(db_, key, kind, event);
  }
  void Changed(const Database& db, std::string_view key, Event kind, std::string_view event) {
    changed_ = true;
    keyspace_.notifier().KeyChanged(db.index(), key);
    keyspace_.notifier().Notify(db.index(), key, kind, event);
  }
  // A further event for a key, or one that wakes nobody and spoils no WATCH.
  void Notify(std::string_view key, Event kind, std::string_view event) {
    keyspace_.notifier().Notify(db_.index(), key, kind, event);
  }
  // A change to be saved and replicated that is not a key's value: a flush, a consumer group.
  void ChangedQuietly() {
    changed_ = true;
    keyspace_.notifier().CountChanges(1);
  }
  // Erases a key, if it is there, and announces that with a "del" event: a collection that became
  // empty, or the destination of an empty result. `key` must not point into the entry.
  bool Delete(std::string_view key) {
    if (!db_.Erase(key)) return false;
    Changed(key, Event::kGeneric, "del");
    return true;
  }

  // False if nothing takes the effects, so that building them can be skipped.
  bool replicating() const { return keyspace_.notifier().journal().enabled(); }
  // Replicates this in the place of the request. It is copied at once; call it again for more.
  void ReplicateAs(Args command) {
    replicated_ = true;
    keyspace_.notifier().journal().Append(db_.index(), command);
  }
  void ReplicateAs(std::initializer_list<std::string_view> command) {
    ReplicateAs(Args(command.begin(), command.size()));
  }
  bool replicates_verbatim() const { return changed_ && !replicated_; }

  // False in a transaction or a script, where a blocking command answers as if it had timed out.
  bool may_block() const { return block_ != nullptr; }
  // Instead of a reply. `request.keys` must be part of args().
  void Block(BlockRequest request) { *block_ = std::move(request); }

 private:
  Keyspace& keyspace_;
  Database& db_;
  RespWriter& reply_;
  const CommandSpec& spec_;
  Args args_;
  Client* client_;
  void* receiver_;
  std::optional<BlockRequest>* block_;
  bool changed_ = false;
  bool replicated_ = false;
};

// Makes a handler of a member function: `Method<&PubSub::Subscribe>`. The object is the one given
// to CommandTable::Add with the rows.
template <auto kMember>
Status Method(CommandContext& ctx, ArgParser& args) {
  const auto call = [&]<typename T, typename Function>(Function T::*member) {
    return (static_cast<T*>(ctx.receiver())->*member)(ctx, args);
  };
  return call(kMember);
}

}  // namespace redoubt
