#include "node/replication/link_commands.h"

#include "common/log.h"
#include "common/net/address.h"
#include "node/commands/command_table.h"

namespace redoubt {
namespace {

constexpr size_t kMaxHostBytes = 255;
constexpr uint32_t kSyncFlags = kAdmin | kNoScript | kNoAsyncLoading | kNoMulti;

// clang-format off
constexpr CommandSpec kLinkCommands[] = {
    {"psync", -3, kSyncFlags, 0, {}, Method<&LinkCommands::PSync>,
     "Asks for the replication stream from an offset, or else for a snapshot first."},
    {"replconf", -1, kAdmin | kNoScript | kLoading | kStale | kAllowBusy, 0, {},
     Method<&LinkCommands::ReplConf>, "Describes a replica, or acknowledges its offset."},
    {"sync", 1, kSyncFlags, 0, {}, Method<&LinkCommands::Sync>,
     "Asks for a snapshot and then the replication stream."},
};
// clang-format on

// It is shown between the commas of an INFO line.
Status CheckHost(std::string_view host) {
  if (host.size() > kMaxHostBytes) {
    return Error("ERR REPLCONF ip-address provided by replica instance is too long: {} bytes",
                 host.size());
  }
  for (const char c : host) {
    if (c <= ' ' || c > '~' || c == ',' || c == '=') {
      return ErrorText{"ERR REPLCONF ip-address is neither an address nor a host name"};
    }
  }
  return Ok();
}

}  // namespace

LinkCommands::LinkCommands(Reactor& reactor, CommandTable& table, Clients& clients, Role& role,
                           GroupMember& group)
    : role_(role), group_(group), timer_(reactor, WhileBusy::kRun) {
  table.Add({"server", kLinkCommands}, this);
  clients.OnClose([this](Client& client) {
    const auto peer = peers_.extract(&client);
    if (peer && peer.mapped().link != nullptr) role_.source().Remove(*peer.mapped().link);
  });
  timer_.Every(Millis(500), [this] { NoteSignsOfLife(); });
}

Status LinkCommands::ReplConf(CommandContext& ctx, ArgParser& args) {
  if (args.remaining() % 2 != 0) return errors::kSyntax;
  while (!args.AtEnd()) {
    // Neither gets a reply. A replica acknowledges every batch, so GETACK has nothing to add.
    if (args.Keyword("getack")) return Ok();
    if (args.Keyword("ack")) {
      OnAck(ctx.client(), args);
      return Ok();
    }
    REDOUBT_TRY(ReadOption(peers_[&ctx.client()].traits, args));
  }
  ctx.reply().Ok();
  return Ok();
}

void LinkCommands::OnAck(Client& client, ArgParser& args) {
  const auto peer = peers_.find(&client);
  const std::optional<ReplOffset> offset = ParseUnsigned(args.String());
  if (peer == peers_.end() || peer->second.link == nullptr || !offset) return;
  const std::optional<ReplOffset> synced =
      args.Keyword("fack") ? ParseUnsigned(args.String()) : std::nullopt;
  peer->second.link->OnAck(*offset, synced, role_.clock().Now());
  if (args.Keyword("arrived"))
    peer->second.link->OnArrived(ParseUnsigned(args.String()).value_or(0));
}

Status LinkCommands::ReadOption(ReplicaTraits& traits, ArgParser& args) const {
  if (args.Keyword("listening-port")) {
    traits.address.port = static_cast<uint32_t>(args.Integer());
  } else if (args.Keyword("ip-address")) {
    REDOUBT_TRY(CheckHost(args.Peek()));
    traits.address.host = args.String();
  } else if (args.Keyword("capa")) {
    const std::string_view name = args.String();
    traits.takes_end_mark |= EqualsIgnoreCase(name, "eof");
    traits.takes_new_id |= EqualsIgnoreCase(name, "psync2");
    traits.acks_unasked |= EqualsIgnoreCase(name, "eager-ack");
    traits.tells_arrivals |= EqualsIgnoreCase(name, "arrivals");
  } else if (args.Keyword("version")) {
    // Only Valkey sends this.
    const std::string_view version = args.String();
    const std::optional<uint64_t> major = ParseUnsigned(version.substr(0, version.find('.')));
    if (!major) return Error("ERR Unrecognized version format: {}", version.substr(0, 64));
    traits.is_valkey_9 = *major >= 9;
  } else if (args.Keyword("rdb-only")) {
    traits.snapshot_only = args.IntegerIn(0, 1) == 1;
  } else if (args.Keyword("rdb-filter-only")) {
    return Error("ERR Unsupported rdb-filter-only option: {}", args.String());
  } else if (args.Keyword("member")) {
    const std::optional<LinkClaim> claim = LinkClaim::Parse(args.String());
    if (!claim) return ErrorText{"ERR REPLCONF member is malformed, or of a later version"};
    REDOUBT_TRY(group_.Check(*claim));
    traits.claim = claim;
  } else {
    return Error("ERR Unrecognized REPLCONF option: {}", args.String());
  }
  return args.Check();
}

Status LinkCommands::PSync(CommandContext& ctx, ArgParser& args) {
  const std::string_view id = args.String();
  const int64_t next_byte = args.Integer();
  REDOUBT_TRY(args.Check());
  if (args.Keyword("failover")) REDOUBT_TRY(TakeOver(id));
  REDOUBT_TRY_ASSIGN(ReplicaTraits traits, Screen(ctx.client()));

  const ReplOffset offset = static_cast<ReplOffset>(next_byte) - 1;
  if (!traits.snapshot_only && role_.history().stream().CanContinue(id, offset)) {
    // A node that is not master yet will begin its epoch where it stands.
    const ReplOffset epoch_start =
        role_.is_master() ? role_.history().epoch_start() : role_.history().stream().offset();
    Adopt(ctx.client(), role_.source().AddContinuing(*ctx.client().connection, std::move(traits),
                                                     offset, epoch_start));
    return Ok();
  }
  REDOUBT_TRY(StartFullSync(ctx.client(), std::move(traits)));
  if (id != "?") ++role_.source().stats().partial_syncs_refused;
  return Ok();
}

Status LinkCommands::Sync(CommandContext& ctx, ArgParser& /*args*/) {
  REDOUBT_TRY_ASSIGN(ReplicaTraits traits, Screen(ctx.client()));
  traits.legacy = true;
  return StartFullSync(ctx.client(), std::move(traits));
}

Status LinkCommands::TakeOver(std::string_view id) {
  if (group_.managed()) return ErrorText{"ERR only its sentinels may promote this node"};
  if (role_.is_master()) return ErrorText{"ERR PSYNC FAILOVER can't be sent to a master."};
  if (id != role_.history().stream().id()) {
    return ErrorText{"ERR PSYNC FAILOVER replid must match my replid."};
  }
  role_.BecomeMaster();
  return Ok();
}

Result<ReplicaTraits> LinkCommands::Screen(Client& client) {
  // A replica's replies are off, so this also refuses a second PSYNC.
  if (client.kind != Client::Kind::kNormal || client.reply_mode != Client::ReplyMode::kOn ||
      client.subscribed || client.monitoring) {
    return ErrorText{"ERR SYNC and PSYNC need a connection that gets nothing but replies"};
  }
  if (client.held_turns > 0 || client.reveals_data) {
    return ErrorText{"ERR SYNC and PSYNC are invalid with pending output"};
  }
  if (role_.paused_for(Role::Pause::kFailover)) {
    return ErrorText{"NOMASTERLINK Can't SYNC while failing over"};
  }
  ReplicaTraits traits = peers_[&client].traits;
  if (traits.claim) {
    // The assignment may have changed since REPLCONF.
    REDOUBT_TRY(group_.Check(*traits.claim));
  } else if (!role_.is_master() && role_.link() == nullptr) {
    return ErrorText{"NOMASTERLINK Can't SYNC while not connected with my master"};
  }
  if (traits.address.host.empty()) {
    traits.address.host = SocketAddress::OfPeer(client.connection->fd()).host();
  }
  return traits;
}

Status LinkCommands::StartFullSync(Client& client, ReplicaTraits traits) {
  if (traits.claim) REDOUBT_TRY(group_.AdmitFullSync(*traits.claim));
  // A backup does not need the stream, which costs every write from then on.
  if (!traits.snapshot_only) role_.history().Activate();
  Adopt(client, role_.source().AddForFullSync(*client.connection, std::move(traits)));
  return Ok();
}

void LinkCommands::Adopt(Client& client, ReplicaLink& link) {
  peers_[&client].link = &link;
  client.kind = Client::Kind::kReplica;
  client.reply_mode = Client::ReplyMode::kOff;
  client.on_drained = [&source = role_.source(), &link] { source.OnDrained(link); };
}

// A replica that is loading sends only empty lines.
void LinkCommands::NoteSignsOfLife() {
  for (auto& [client, peer] : peers_) {
    const bool spoke = std::exchange(peer.last_active, client->last_active) != client->last_active;
    if (spoke && peer.link != nullptr) peer.link->Heard(role_.clock().Now());
  }
}

}  // namespace redoubt
