#include "node/admin/info_command.h"

#include <algorithm>

#include "node/commands/command_table.h"
#include "node/engine/clients/clients.h"
#include "node/engine/dispatch/blocking.h"
#include "node/engine/info_registry.h"

namespace redoubt {
namespace {

// clang-format off
constexpr CommandSpec kInfoCommands[] = {
    {"info", -1, kLoading | kStale, acl::kDangerous, {}, Method<&InfoCommand::Info>,
     "Reports the node's state and counters.",
     "nondeterministic_output request_policy:all_shards response_policy:special"},
};
// clang-format on

bool IsKeySizes(std::string_view section) { return EqualsIgnoreCase(section, "keysizes"); }

}  // namespace

InfoCommand::InfoCommand(Reactor& reactor, Keyspace& keyspace, const InfoRegistry& info,
                         CommandTable& table, Clients& clients, Blocking& blocking)
    : keyspace_(keyspace), info_(info), clients_(clients), blocking_(blocking), timer_(reactor) {
  table.Add({"server", kInfoCommands}, this);
}

Status InfoCommand::Info(CommandContext& ctx, ArgParser& args) {
  const Args sections = args.Rest();
  if (std::ranges::none_of(sections, IsKeySizes)) {
    ctx.reply().Verbatim(info_.Render(sections));
    return Ok();
  }
  KeySizeCensus census;
  do {
    if (!census.RunSlice(keyspace_)) continue;
    Reply(ctx.reply(), sections, census);
    return Ok();
  } while (!ctx.may_block());

  if (!census_) census_ = std::move(census);
  waiting_[ctx.client().id].Assign(sections);
  blocking_.Suspend(ctx.client(), 0, [](Client& client) { client.reply.Null(); });
  timer_.After({}, [this] { Continue(); });
  return Ok();
}

void InfoCommand::Reply(RespWriter& reply, Args sections, const KeySizeCensus& census) const {
  std::string text = info_.Render(sections);
  text += text.empty() ? "# Keysizes\r\n" : "\r\n# Keysizes\r\n";
  InfoWriter out(text);
  census.Write(out);
  reply.Verbatim(text);
}

void InfoCommand::Continue() {
  std::erase_if(waiting_, [this](const auto& waiter) {
    const Client* client = clients_.Find(waiter.first);
    return client == nullptr || !blocking_.IsBlocked(*client) ||
           &client->last_command->spec != kInfoCommands;
  });
  if (!waiting_.empty() && !census_->RunSlice(keyspace_))
    return timer_.After({}, [this] { Continue(); });
  const KeySizeCensus census = *std::exchange(census_, std::nullopt);
  for (const auto& [id, sections] : std::exchange(waiting_, {})) {
    Client& client = *clients_.Find(id);
    if (client.reply_mode != Client::ReplyMode::kOff) Reply(client.reply, sections.args(), census);
    blocking_.Finish(client);
  }
}

}  // namespace redoubt
