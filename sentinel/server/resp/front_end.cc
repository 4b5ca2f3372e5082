#include "sentinel/server/resp/front_end.h"

#include "common/acl/administration.h"

namespace redoubt::sentinel {
namespace {

constexpr int kRequestsPerTurn = 32;
constexpr int64_t kMaxArguments = 1024;
constexpr int64_t kMaxArgumentBytes = 64 << 10;
constexpr size_t kMaxInputBytes = 4 << 20;
constexpr size_t kMaxOutputBytes = 16 << 20;
constexpr size_t kIdleBufferBytes = 16 << 10;

}  // namespace

FrontEnd::FrontEnd(Reactor& reactor, const SentinelOptions& options, const AnnouncedHosts& hosts)
    : reactor_(reactor),
      options_(options),
      hosts_(hosts),
      ports_(reactor, options,
             [this](int socket) {
               Status welcome = Welcome(socket);
               if (!welcome.ok()) ++stats_.rejected_connections;
               return welcome;
             }),
      logins_(reactor, std::bind_front(&FrontEnd::FindBeforeLogin, this)),
      idle_check_(reactor) {
  idle_check_.Every(Seconds(1), [this] { CloseIdle(); });
}

Status FrontEnd::Listen() { return ports_.Open(std::bind_front(&FrontEnd::Accept, this)); }

Status FrontEnd::Welcome(int socket) {
  if (options_.protected_mode && options_.users.default_user().needs_no_password() &&
      !SocketAddress::OfPeer(socket).IsLocal()) {
    return Error(
        "DENIED This sentinel is in protected mode and has no password, so it admits only "
        "loopback. Set 'requirepass' or 'protected-mode no' in its config.");
  }
  if (std::ssize(clients_) >= options_.max_clients && !logins_.MakeRoom())
    return Error("ERR max number of clients reached");
  return Ok();
}

Connection* FrontEnd::FindBeforeLogin(uint64_t id) const {
  const auto found = clients_.find(id);
  if (found == clients_.end()) return nullptr;
  // Without a password, TLS may be all the login there is. Any input shows that its handshake is
  // over.
  Client* client = found->second;
  return client->user == nullptr || client->active_at == client->connected_at ? client : nullptr;
}

void FrontEnd::Accept(Fd socket, std::unique_ptr<StreamFilter> filter) {
  const bool encrypted = filter != nullptr;
  const auto on_input = [this](Client& client) {
    if (client.input().size() > kMaxInputBytes) return client.Close();
    Serve(client);
  };
  const auto on_closed = [this](Client& client) {
    subscriptions_.Forget(&client);
    clients_.erase(client.id);
  };
  Client& client = reactor_.Add(std::move(socket), std::make_unique<Client>(on_input, on_closed));
  client.SetFilter(std::move(filter));
  client.id = ++stats_.connections;
  const AclUser& anybody = options_.users.default_user();
  if (anybody.needs_no_password()) client.user = &anybody;
  clients_[client.id] = &client;
  if (client.user == nullptr || encrypted) logins_.Add(client.id, client, options_.max_clients);
}

void FrontEnd::Serve(Client& client) {
  client.active_at = MonoClock::now();
  ParsedArgs request;
  for (int served = 0; !client.suspended && !client.closing() && !pause_.pending(); ++served) {
    if (served == kRequestsPerTurn) {
      reactor_.Post([resume = Suspend(client)] { resume([](RespWriter) {}); });
      break;
    }
    request.Clear();
    const RequestLimits limits{kMaxArguments, kMaxArgumentBytes, client.user != nullptr};
    const RequestParser::Outcome parsed = client.parser.Parse(client.input(), limits, request);
    if (parsed.kind == RequestParser::Outcome::kIncomplete) break;
    if (parsed.kind == RequestParser::Outcome::kError) {
      client.reply().Error("ERR " + client.parser.error());
      client.CloseWhenDrained();
      break;
    }
    client.Consume(parsed.bytes);
    if (!request.views.empty()) Answer(client, request.views);
  }
  Flush(client);
}

void FrontEnd::Answer(Client& client, Args words) {
  const size_t earlier = client.output().size();
  client.muted = std::exchange(client.skips_next_reply, false) || client.replies_off;
  running_ = &client;
  if (const Status done = Execute(client, words); !done.ok()) {
    ++stats_.errors;
    client.reply().Error(done.message());
  }
  running_ = nullptr;
  if (client.muted) client.output().Truncate(earlier);
  if (client.tracking != nullptr && client.last_command != "client|caching")
    client.tracking->caching_chosen = false;
  // Without a reply to send, nothing else would close it.
  if (client.dismissed || client.closing()) client.CloseWhenDrained();
}

Status FrontEnd::Execute(Client& client, Args words) {
  REDOUBT_TRY_ASSIGN(const Command* const command, commands_.Resolve(words));
  client.last_command = command->name;
  if ((command->flags & Command::kBeforeLogin) == 0) {
    if (client.user == nullptr) return Error("NOAUTH Authentication required.");
    if (const std::optional<Denial> denial = command->Judge(*client.user, words)) {
      denials_.Record(AclLog::ReasonFor(denial->reason), "toplevel", denial->object,
                      client.user_name(), Describe(client));
      return DenialError(*client.user, denial->reason, denial->object);
    }
  }
  if (client.protocol == 2 && (command->flags & Command::kWhileSubscribed) == 0 &&
      subscriptions_.IsSubscribed(&client)) {
    return Error(
        "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / "
        "RESET are allowed in this context",
        command->name);
  }
  ++stats_.commands;
  // As in Redis, CLIENT REPLY does not silence what confirms a subscription.
  if (command->name.ends_with("subscribe")) client.muted = false;
  return command->run(client, words.subspan(command->is_subcommand() ? 2 : 1));
}

Status FrontEnd::LogIn(Client& client, std::string_view name, std::string_view password) {
  if (const AclUser* user = users().LogIn(name, password)) {
    client.user = user;
    return Ok();
  }
  denials_.Record(AclLog::Reason::kAuth, "toplevel",
                  client.last_command == "hello" ? "HELLO" : "AUTH", name, Describe(client));
  return Error("WRONGPASS invalid username-password pair or user is disabled.");
}

void FrontEnd::Dismiss(Client& client) {
  client.dismissed = true;
  if (&client != running_) client.Close();
}

std::string FrontEnd::Describe(Client& client) const {
  const MonoTime now = MonoClock::now();
  const std::string flags =
      fmt::format("{}{}{}", subscriptions_.IsSubscribed(&client) ? "P" : "",
                  client.tracking != nullptr ? "t" : "", client.no_evict ? "e" : "");
  return fmt::format(
      "id={} addr={} laddr={} fd={} name={} age={} idle={} flags={} db=0 sub={} psub={} ssub=0 "
      "multi=-1 qbuf={} omem={} cmd={} user={} redir={} resp={} lib-name={} lib-ver={}",
      client.id, SocketAddress::OfPeer(client.fd()).ToString(),
      SocketAddress::OfLocalEnd(client.fd()).ToString(), client.fd(), client.name,
      ToSeconds(now - client.connected_at), ToSeconds(now - client.active_at),
      flags.empty() ? "N" : flags, subscriptions_.NamesOf(&client, Subscriptions::kChannel).size(),
      subscriptions_.NamesOf(&client, Subscriptions::kPattern).size(), client.input().size(),
      client.output().size(), client.last_command, client.user_name(),
      RedirectOf(client.tracking.get()), client.protocol, client.library_name,
      client.library_version);
}

FrontEnd::Resume FrontEnd::Suspend(Client& client) {
  client.suspended = true;
  return [this, id = client.id](FunctionRef<void(RespWriter)> write) {
    const auto found = clients_.find(id);
    if (found == clients_.end()) return;
    Client& resumed = *found->second;
    const size_t earlier = resumed.output().size();
    write(resumed.reply());
    if (resumed.muted) resumed.output().Truncate(earlier);
    resumed.suspended = false;
    Serve(resumed);
  };
}

void FrontEnd::Pause(Duration length) {
  const MonoTime now = MonoClock::now();
  paused_until_ = std::max(paused_until_, now + length);
  pause_.After(paused_until_ - now, [this] {
    for (const auto& [id, client] : clients_) {
      if (!client->input().empty()) Serve(*client);
    }
  });
}

void FrontEnd::Flush(Client& client) {
  if (client.closed()) return;
  if (client.output().size() <= kMaxOutputBytes) return client.Flush();
  log::Warning("Closing client {}, which has left {} bytes unread",
               SocketAddress::OfPeer(client.fd()).ToString(), client.output().size());
  client.Close();
}

void FrontEnd::OnPublish(const Publish& event) {
  subscriptions_.Publish(Subscriptions::kChannel, event.channel, hosts_.InEvent(event.message),
                         [](void* subscriber, std::string_view frame) {
                           Client& client = *static_cast<Client*>(subscriber);
                           if (client.closing()) return;
                           client.output().Append(client.protocol == 3 ? ">" : "*");
                           client.output().Append(frame);
                           Flush(client);
                         });
  if (after_event_) after_event_(event);
}

void FrontEnd::CloseIdle() {
  const MonoTime now = MonoClock::now();
  const Seconds limit(options_.idle_timeout_seconds);
  for (const auto& [id, client] : clients_) {
    client->TrimBuffers(kIdleBufferBytes);
    if (limit != Seconds(0) && now - client->active_at > limit && !client->suspended &&
        !pause_.pending() && !subscriptions_.IsSubscribed(client)) {
      client->Close();
    }
  }
}

}  // namespace redoubt::sentinel
