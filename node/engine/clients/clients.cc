#include "node/engine/clients/clients.h"

#include <algorithm>

#include "common/log.h"
#include "common/net/address.h"
#include "common/numbers.h"
#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"

namespace redoubt {
namespace {

// Without it, anybody could fill our memory with NOAUTH errors that they never read.
constexpr Clients::OutputLimit kLimitBeforeAuth{.hard_bytes = 1 << 20};
// Each sweep looks at a tenth of the clients, but at no more than this, so it stays short.
constexpr Millis kSweepPeriod{100};
constexpr size_t kMaxSwept = 500;
constexpr int64_t kIdleMillisBeforeTrim = 2000;
constexpr size_t kBufferKeptWhileActive = 1 << 20;

std::string Describe(const Client& client) {
  const std::string address =
      client.peer.empty() ? SocketAddress::OfPeer(client.connection->fd()).ToString() : client.peer;
  return fmt::format("id={} addr={} name={}", client.shown_id(), address, client.name);
}

// Then what waits is a pipeline that was read ahead, and no more is read until it has run.
bool CanGoOnWithin(const Client& client, size_t limit) {
  const size_t queued = client.transaction ? client.transaction->bytes : 0;
  if (client.waiting != Client::Waiting::kNo || client.executing || client.quitting ||
      queued >= limit)
    return false;
  ParsedArgs unused;
  return RequestParser()
             .Parse(client.connection->input().substr(0, limit - queued),
                    {.authenticated = client.authenticated}, unused)
             .kind == RequestParser::Outcome::kComplete;
}

}  // namespace

class Clients::Socket final : public Connection {
 public:
  explicit Socket(Clients& clients) : Connection(WhileBusy::kRun), clients_(clients) {
    client.connection = this;
  }

  Client client{output()};

 private:
  void OnInput() override { clients_.OnInput(client); }
  void OnDrained() override {
    if (client.on_drained) client.on_drained();
  }
  void OnClosed() override { clients_.Unregister(client); }

  Clients& clients_;
};

Clients::Clients(Reactor& reactor, Config& config, InfoRegistry& info)
    : reactor_(reactor),
      max_input_bytes_(config.Integer("client-query-buffer-limit")),
      idle_timeout_seconds_(config.Integer("timeout")),
      sweeper_(reactor) {
  const std::vector<std::string>& limits = config.Words("client-output-buffer-limit");
  ReadOutputLimits(limits);
  config.OnChange("client-output-buffer-limit", [this, &limits] {
    ReadOutputLimits(limits);
    return Ok();
  });
  info.Add("stats", [this](InfoWriter& out) {
    out.Field("client_query_buffer_limit_disconnections", input_limit_closes_);
    out.Field("client_output_buffer_limit_disconnections", output_limit_closes_);
  });
  info.OnResetStats([this] { input_limit_closes_ = output_limit_closes_ = 0; });
  sweeper_.Every(kSweepPeriod, [this] { Sweep(); });
}

void Clients::ReadOutputLimits(const std::vector<std::string>& words) {
  for (size_t i = 0; i < output_limits_.size(); ++i) {
    const auto number = [&](size_t field) {
      return ParseInteger(words.at(i * 4 + field)).value_or(0);
    };
    output_limits_[i] = {static_cast<uint64_t>(number(1)), static_cast<uint64_t>(number(2)),
                         number(3)};
  }
}

Client& Clients::Accept(Fd socket, std::unique_ptr<StreamFilter> filter) {
  auto connection = std::make_unique<Socket>(*this);
  Client& client = connection->client;
  reactor_.AddDelegated(std::move(socket), std::move(connection), std::move(filter));
  Register(client);
  return client;
}

void Clients::Register(Client& client) {
  client.id = next_id_++;
  client.created = client.last_active = reactor_.clock().WallMillis();
  by_id_.emplace_hint(by_id_.end(), client.id, &client);
  awake_.insert(&client);
}

void Clients::Unregister(Client& client) {
  Reset(client);
  for (const Hook& hook : close_hooks_) hook(client);
  by_id_.erase(client.id);
  if (client.alias != 0) by_alias_.erase(client.alias);
  awake_.erase(&client);
  if (client.runnable) std::erase(runnable_, &client);
  if (client.has_output) std::erase(with_output_, &client);
  if (client.waiting == Client::Waiting::kPostponed) std::erase(postponed_, &client);
}

Client* Clients::Find(uint64_t id) const {
  const std::map<uint64_t, Client*>& index = id < next_id_ ? by_id_ : by_alias_;
  const auto found = index.find(id);
  return found != index.end() ? found->second : nullptr;
}

void Clients::SetAlias(Client& client, uint64_t alias) {
  if (Client* previous = std::exchange(by_alias_[alias], &client)) previous->alias = 0;
  client.alias = alias;
}

void Clients::Reset(Client& client) {
  for (const Hook& hook : reset_hooks_) hook(client);
}

inline void Clients::Wake(Client& client) {
  if (!client.resting) [[likely]]
    return;
  client.resting = false;
  awake_.insert(&client);
}

void Clients::OnInput(Client& client) {
  Wake(client);
  const size_t bytes =
      client.connection->input().size() + (client.transaction ? client.transaction->bytes : 0);
  if (const auto limit = static_cast<size_t>(max_input_bytes_);
      bytes > limit && !CanGoOnWithin(client, limit)) [[unlikely]] {
    log::Warning(
        "Closing a client with {} bytes of waiting requests, over client-query-buffer-limit: {}",
        bytes, Describe(client));
    ++input_limit_closes_;
    return client.Dismiss("its requests were over client-query-buffer-limit");
  }
  if (client.session != nullptr && client.waiting == Client::Waiting::kPostponed) [[unlikely]]
    client.session->OnInputWhilePostponed();
  MarkRunnable(client);
}

void Clients::MarkRunnable(Client& client) {
  if (client.runnable || client.connection == nullptr || client.replays()) return;
  client.runnable = true;
  runnable_.push_back(&client);
}

bool Clients::TakeRunnable(std::vector<Client*>& out) {
  out.swap(runnable_);
  for (Client* client : out) client->runnable = false;
  return !out.empty();
}

void Clients::Resume(Client& client) {
  client.waiting = Client::Waiting::kNo;
  MarkRunnable(client);
  reactor_.RequestTurn();
}

void Clients::Postpone(Client& client) {
  client.waiting = Client::Waiting::kPostponed;
  postponed_.push_back(&client);
}

void Clients::ResumePostponed() {
  for (Client* client : std::exchange(postponed_, {})) Resume(*client);
}

void Clients::ResumePostponed(Client& client) {
  std::erase(postponed_, &client);
  Resume(client);
}

void Clients::Push(Client& client, std::string_view type, std::string_view frame) {
  if (client.executing) {
    client.deferred_pushes.append(type).append(frame);
  } else if (client.connection != nullptr && !client.connection->closing()) {
    client.reply.buffer().Append(type);
    client.reply.buffer().Append(frame);
    EnforceOutputLimit(client, client.reply.buffer().size());
  }
  client.reveals_data = true;
  Wrote(client);
}

void Clients::Release(Messages messages) {
  if (policy_ != nullptr) policy_->BeginRelease();
  std::erase_if(with_output_, [this, messages](Client* client) {
    // A command that is still running has written only part of its reply.
    if (client->executing) return false;
    if (messages == Messages::kKeep && client->subscribed && client->reveals_data) return false;
    client->has_output = false;
    Wake(*client);
    Connection& connection = *client->connection;
    const bool reveals_data = std::exchange(client->reveals_data, false);
    if (connection.closed() || client->replays()) return true;
    if (client->session != nullptr) client->session->BeforeRelease();
    if (client->kind == Client::Kind::kNormal &&
        EnforceOutputLimit(*client, connection.output().size()))
      return true;
    policy_ != nullptr ? policy_->Release(*client, reveals_data) : connection.Flush();
    if (client->quitting) connection.CloseWhenDrained();
    return true;
  });
}

const Clients::OutputLimit& Clients::LimitFor(const Client& client) const {
  return output_limits_[client.kind == Client::Kind::kReplica ? 1 : client.subscribed ? 2 : 0];
}

bool Clients::EnforceOutputLimit(Client& client, uint64_t bytes) {
  const OutputLimit& limit = client.authenticated ? LimitFor(client) : kLimitBeforeAuth;
  if ((limit.hard_bytes | limit.soft_bytes) == 0) return false;
  bool over = limit.hard_bytes != 0 && bytes >= limit.hard_bytes;
  if (limit.soft_bytes == 0 || bytes < limit.soft_bytes) {
    client.over_soft_limit_since = 0;
  } else if (client.over_soft_limit_since == 0) {
    client.over_soft_limit_since = reactor_.clock().WallMillis();
  } else {
    over |=
        (reactor_.clock().WallMillis() - client.over_soft_limit_since) / 1000 >= limit.soft_seconds;
  }
  if (!over || client.connection->closed()) return over;
  log::Warning(
      "Closing a client with {} bytes of waiting output, over client-output-buffer-limit: {}",
      bytes, Describe(client));
  ++output_limit_closes_;
  client.Dismiss("its replies were over client-output-buffer-limit");
  return true;
}

void Clients::Sweep() {
  if (reactor_.chores_paused()) return;
  const UnixMillis now = reactor_.clock().WallMillis();
  auto next = by_id_.upper_bound(swept_up_to_);
  for (size_t left = std::min({by_id_.size(), by_id_.size() / 10 + 16, kMaxSwept}); left > 0;
       --left) {
    if (next == by_id_.end()) next = by_id_.begin();
    swept_up_to_ = next->first;
    Client& client = *(next++)->second;
    if (client.connection == nullptr) continue;
    const int64_t idle_millis = now - client.last_active;
    client.connection->TrimBuffers(idle_millis >= kIdleMillisBeforeTrim ? 0
                                                                        : kBufferKeptWhileActive);
    if (client.kind != Client::Kind::kNormal) continue;
    EnforceOutputLimit(client, client.connection->output().size());
    if (!client.resting && client.connection->output().capacity() == 0 &&
        client.connection->input_capacity() == 0 && client.transaction == nullptr) {
      client.resting = true;
      awake_.erase(&client);
    }
    const bool may_idle =
        client.subscribed || client.monitoring || client.waiting != Client::Waiting::kNo;
    if (idle_timeout_seconds_ > 0 && !may_idle && idle_millis > idle_timeout_seconds_ * 1000) {
      log::Verbose("Closing an idle client: {}", Describe(client));
      client.Dismiss("it was idle for longer than timeout");
    }
  }
}

}  // namespace redoubt
