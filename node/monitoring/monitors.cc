#include "node/monitoring/monitors.h"

#include "node/engine/clients/clients.h"
#include "node/monitoring/client_description.h"
#include "node/monitoring/redaction.h"

namespace redoubt {
namespace {

std::string OriginOf(const Client& client) {
  if (client.connection == nullptr) return "lua";
  const std::string address = PeerAddressOf(client);
  return address.ends_with(":0") ? "unix:" + address.substr(0, address.size() - 2) : address;
}

// clang-format off
constexpr CommandSpec kMonitorsCommands[] = {
    {"monitor", 1, kAdmin | kNoScript | kLoading | kStale, 0, {}, Method<&Monitors::Monitor>,
     "Shows every command that the node runs from now on."},
};
// clang-format on

}  // namespace

Monitors::Monitors(CommandTable& table, Clients& clients, Dispatcher& dispatcher)
    : clients_(clients), dispatcher_(dispatcher) {
  table.Add({"server", kMonitorsCommands}, this);
  clients.OnReset([this](Client& client) {
    if (!std::exchange(client.monitoring, false)) return;
    std::erase(monitors_, &client);
    if (monitors_.empty()) dispatcher_.Observe(*this, std::nullopt);
  });
}

Status Monitors::Monitor(CommandContext& ctx, ArgParser&) {
  Client& client = ctx.client();
  if (!ctx.may_block()) return Error("ERR MONITOR isn't allowed for DENY BLOCKING client");
  if (client.monitoring || client.kind != Client::Kind::kNormal) return Ok();
  client.monitoring = true;
  monitors_.push_back(&client);
  dispatcher_.Observe(*this, 0);
  ctx.reply().Ok();
  return Ok();
}

void Monitors::OnCommand(Client& client, const Command& command, Args args, uint64_t, bool) {
  const bool shown_when_it_blocked = client.waiting == Client::Waiting::kBlocked &&
                                     command.spec.keys[0].find != KeySpec::Find::kNone;
  if ((command.spec.flags & (kAdmin | kSkipMonitor)) == 0 && !shown_when_it_blocked) {
    Show(client, command, args);
  }
}

void Monitors::OnBlocked(Client& client, const Command& command, Args args) {
  if (client.waiting == Client::Waiting::kNo) Show(client, command, args);
}

void Monitors::Show(const Client& client, const Command& command, Args args) {
  if (monitors_.empty() || client.kind == Client::Kind::kLog) return;
  const int64_t micros = clients_.clock().WallMicros();
  std::string line = fmt::format("{}.{:06} [{} {}]", micros / 1'000'000, micros % 1'000'000,
                                 client.db, OriginOf(client));
  for (const std::string_view word : Redacted(command, args)) line.append(" ").append(Quote(word));
  line += "\r\n";
  for (Client* monitor : monitors_) clients_.Push(*monitor, "+", line);
}

}  // namespace redoubt
