#include "sentinel/proxy/relay.h"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include "common/log.h"
#include "common/random.h"
#include "sentinel/proxy/plain_channel.h"
#include "sentinel/proxy/session_channel.h"

namespace redoubt::proxy {
namespace {

// The node is not read while so much waits for the client. Further replies then wait at the node,
// under its own output limits.
constexpr size_t kMaxUnreadBytes = 256 << 10;
// The client is not read while so much of its input waits.
constexpr size_t kMaxWaitingBytes = 64 << 10;
constexpr size_t kMaxBytesBeforeLogin = 1 << 20;
constexpr size_t kBufferBytesKeptWhileActive = 256 << 10;
constexpr Duration kConnectTimeout = Seconds(1);

// After a partition, TCP's retransmissions back off for many seconds. A session can move to a new
// connection, so one whose bytes go unacknowledged is given up early.
void GiveUpSoonOnSilence(int socket) {
  constexpr unsigned kMilliseconds = 3000;
  setsockopt(socket, IPPROTO_TCP, TCP_USER_TIMEOUT, &kMilliseconds, sizeof kMilliseconds);
}

Peer PeerOf(int socket) {
  const SocketAddress address = SocketAddress::OfPeer(socket);
  // A client of the Unix socket has no address that a node could parse.
  return {address.family() == AF_UNIX ? "127.0.0.1:0" : address.ToString(), address.IsLocal()};
}

}  // namespace

// Either of a relay's connections. The reactor owns it, and it may outlive the relay.
class Relay::Socket final : public Connection {
 public:
  explicit Socket(Relay& relay) : relay_(&relay) {}

  using Connection::SetReading;
  void Disown() { relay_ = nullptr; }

  // Whether something waits for its output to be sent.
  bool awaits_drain = false;

 private:
  void OnInput() override {
    if (relay_ != nullptr) relay_->OnInput(*this);
  }
  void OnInputEnded() override {
    if (relay_ != nullptr) relay_->OnInputEnded(*this);
  }
  void OnDrained() override {
    if (relay_ != nullptr && std::exchange(awaits_drain, false)) relay_->Advance();
  }
  void OnClosed() override {
    if (relay_ != nullptr) relay_->OnClosed(*this);
  }

  Relay* relay_;
};

Relay::Relay(RelayContext& context, uint64_t id, Fd socket, std::unique_ptr<StreamFilter> filter)
    : context_(context), id_(id), peer_(PeerOf(socket.get())) {
  OpenChannel(/*with_session=*/!context.for_reads);
  client_ = &context.reactor.Add(std::move(socket), std::make_unique<Socket>(*this));
  client_->SetFilter(std::move(filter));
}

Relay::~Relay() {
  for (Socket* socket : {client_, node_}) {
    if (socket != nullptr) socket->Disown();
  }
}

Connection* Relay::client() const { return client_; }

std::string_view Relay::input() const {
  return client_ != nullptr ? client_->input() : leftover_input_.view();
}

ByteBuffer& Relay::output() { return client_ != nullptr ? client_->output() : discarded_output_; }

void Relay::OpenChannel(bool with_session) {
  const ProxyOptions& options = context_.options;
  if (!with_session) {
    channel_ = std::make_unique<PlainChannel>(peer_, options.protected_mode);
    return;
  }
  char token[SessionClient::kTokenBytes];
  SecureRandomBytes(token, sizeof token);
  channel_ = std::make_unique<SessionChannel>(
      std::string_view(token, sizeof token), peer_,
      SessionChannel::Settings{options.max_bulk_bytes, options.protected_mode},
      context_.reactor.clock());
}

void Relay::Dial(const HostPort& node, const std::string& ip) {
  node_address_ = node;
  dialer_ =
      std::make_unique<Dialer>(context_.reactor, ip, node.port, kConnectTimeout,
                               [this, ip](Result<Fd> socket) { OnDialed(std::move(socket), ip); });
}

void Relay::OnDialed(Result<Fd> socket, const std::string& ip) {
  dialer_.reset();
  if (!socket.ok()) {
    context_.addresses.NoteUnreachable(node_address_.host, ip);
    return Handle({.kind = Outcome::kRetry, .detail = std::string(socket.status().message())});
  }
  SetKeepAlive(socket->get(), context_.options.tcp_keepalive_seconds);
  if (has_session()) GiveUpSoonOnSilence(socket->get());
  const bool local = SocketAddress::OfPeer(socket->get()).IsLocal();
  node_ = &context_.reactor.Add(*std::move(socket), std::make_unique<Socket>(*this));
  if (const SharedTls tls = context_.options.tls_between_servers())
    node_->SetFilter(tls->Connect());
  channel_->Greet(local, node_->output());
  node_->Flush();
}

void Relay::Release() {
  if (AbandonIfClientLeft()) return;
  if (std::exchange(was_served_, true)) ++context_.tallies.resumed;
  stage_ = Stage::kRelaying;
  Advance();
}

void Relay::OnInput(const Socket& socket) {
  active_ = true;
  if (&socket == node_) OnNodeInput();
  Advance();
}

void Relay::OnInputEnded(const Socket& socket) {
  if (&socket == node_) return OnNodeLost();
  input_ended_ = true;
  Advance();
}

void Relay::OnClosed(const Socket& socket) {
  if (&socket == node_) return OnNodeLost();
  if (stage_ == Stage::kFinished) {
    client_ = nullptr;
    return context_.on_gone(id_);
  }
  const bool is_wanted = logged_in() || input_ended_;
  if (is_wanted) leftover_input_.Append(client_->input());
  client_ = nullptr;
  input_ended_ = true;
  is_wanted ? Advance() : Finish();
}

void Relay::OnNodeInput() {
  std::string_view bytes = node_->input();
  const Outcome outcome = channel_->FromNode(bytes, output(), node_->output());
  node_->Consume(node_->input().size() - bytes.size());
  if (outcome.kind != Outcome::kGoOn) [[unlikely]]
    return Handle(outcome);
  const size_t most =
      std::max<size_t>(context_.options.max_query_bytes, SessionChannel::kMaxWholeFrameBytes);
  if (bytes.size() > most) [[unlikely]]
    return Handle(Outcome::GiveUp(Cause::kMalformedReply, "a frame's changes do not end"));
  if (stage_ == Stage::kConnecting) [[unlikely]] {
    if (!channel_->ready()) return;
    last_obstacle_.clear();
    stage_ = Stage::kHeld;
    context_.queue.OnAnswered(*this);
  }
  waiting_since_.reset();
}

void Relay::OnNodeLost() {
  // Without a session, a node ends the conversation by closing, as it does after QUIT.
  const bool was_due = !has_session() && channel_->ready() && input_ended_;
  Handle(was_due ? Outcome{Outcome::kDone} : channel_->OnNodeLost());
  Advance();
}

void Relay::Advance() {
  if (stage_ == Stage::kRelaying) [[likely]] {
    SendRequests();
  } else if (stage_ == Stage::kSilent && !input().empty()) {
    setbacks_at_first_ = context_.queue.setbacks();
    Reconnect();
  } else if (stage_ == Stage::kSilent && input_ended_) {
    Finish();
  } else if (stage_ == Stage::kConnecting) {
    AbandonIfClientLeft();
  }
  if (stage_ == Stage::kFinished) return;
  if (node_ != nullptr) node_->Flush();
  client_ != nullptr ? client_->Flush() : discarded_output_.Clear();
  ApplyBackPressure();
}

// A client that leaves while its requests are held has most likely timed out, and will try again on
// another connection. If those requests ran later, they might undo what it has done since.
bool Relay::AbandonIfClientLeft() {
  if (!input_ended_ || (!was_served_ && context_.queue.setbacks() == setbacks_at_first_))
    return false;
  const bool has_requests = !input().empty() || channel_->awaits_reply();
  Handle(has_requests ? Outcome::GiveUp(Cause::kClientLeft, "it left while its requests were held")
                      : Outcome{Outcome::kDone});
  return true;
}

void Relay::SendRequests() {
  std::string_view bytes = stopping_ ? std::string_view() : input();
  const size_t offered = bytes.size();
  const Outcome outcome = channel_->FromClient(bytes, output(), node_->output());
  const size_t used = offered - bytes.size();
  client_ != nullptr ? client_->Consume(used) : leftover_input_.Consume(used);
  if (outcome.kind != Outcome::kGoOn) [[unlikely]]
    return Handle(outcome);
  if (input_ended_ || stopping_) [[unlikely]]
    EndRequests();
}

void Relay::EndRequests() {
  if (!channel_->awaits_reply()) return Finish();
  if (has_session() || node_knows_end_ || !(stopping_ || input().empty())) return;
  node_->awaits_drain = true;
  if (!node_->output().empty()) return;
  // The node answers what it has got, and then closes.
  node_knows_end_ = input_ended_ = true;
  shutdown(node_->fd(), SHUT_WR);
}

// A client may write a whole pipeline before it reads any reply. If the proxy stopped reading that
// client because its replies are piling up, neither could go on. So such a client is read until it
// reaches the limit that it would have on a node.
void Relay::ApplyBackPressure() {
  const size_t limit = logged_in() ? context_.options.max_query_bytes : kMaxBytesBeforeLogin;
  const size_t waiting = input().size();
  if (waiting + channel_->kept_bytes() > limit && was_served_) [[unlikely]] {
    const std::string_view name = logged_in() ? "'client-query-buffer-limit'" : "the login limit";
    return Handle(
        Outcome::GiveUp(Cause::kBufferLimit, fmt::format("its requests exceed {}", name)));
  }
  const bool clogged = output().size() >= kMaxUnreadBytes;
  const bool has_room = stage_ == Stage::kRelaying && channel_->has_room(node_->output());
  if (node_ != nullptr) {
    // A greeting is always read to its end, as others may be waiting for it.
    node_->SetReading(!clogged || stage_ == Stage::kConnecting);
    node_->awaits_drain |= !has_room;
  }
  if (client_ == nullptr) return;
  client_->awaits_drain |= clogged;
  client_->SetReading(waiting < kMaxWaitingBytes || (has_room && !stopping_) ||
                      (clogged && has_session()));
}

void Relay::Handle(const Outcome& outcome) {
  switch (outcome.kind) {
    case Outcome::kGoOn:
      return;
    case Outcome::kRetry:
      if (!outcome.detail.empty()) last_obstacle_ = outcome.detail;
      context_.queue.NoteFailure(*this);
      // The next master may have sessions, even if this one has none.
      if (!has_session() && !context_.for_reads) OpenChannel(/*with_session=*/true);
      return Reconnect();
    case Outcome::kNoSessions:
      OpenChannel(/*with_session=*/false);
      return Reconnect();
    case Outcome::kGiveUp:
      Report(outcome);
      return Finish();
    case Outcome::kDone:
      return Finish();
  }
}

void Relay::Reconnect() {
  dialer_.reset();
  if (Socket* node = std::exchange(node_, nullptr)) {
    node->Disown();
    node->Close();
  }
  node_address_ = {};
  stage_ = Stage::kConnecting;
  context_.queue.Enqueue(*this, channel_->subscribed());
}

void Relay::Report(const Outcome& outcome) const {
  const auto index = static_cast<size_t>(outcome.cause);
  ++context_.tallies.closed[index];
  // Anybody can cause some of these at will, and they break no promise.
  const bool routine = outcome.cause == Cause::kMalformedRequest ||
                       outcome.cause == Cause::kRefused ||
                       (outcome.cause == Cause::kNoSession && context_.for_reads) ||
                       (outcome.cause == Cause::kBufferLimit && !logged_in());
  const std::string line =
      fmt::format("Closing client {} ({}): {}", peer_.address, kCauseNames[index], outcome.detail);
  routine ? log::Verbose("{}", line) : log::Warning("{}", line);
}

void Relay::Finish() {
  const bool greeted = node_ != nullptr && channel_->ready();
  stage_ = Stage::kFinished;
  waiting_since_.reset();
  dialer_.reset();
  if (Socket* node = std::exchange(node_, nullptr)) {
    node->Disown();
    // A node that has not taken what it was sent might never let the connection drain.
    if (greeted && node->output().size() < kMaxWaitingBytes) {
      channel_->Leave(node->output());
      node->Flush();
      node->CloseWhenDrained();
    } else {
      node->Close();
    }
  }
  context_.queue.Forget(*this);
  if (client_ == nullptr) return context_.on_gone(id_);
  client_->Flush();
  client_->CloseWhenDrained();
}

void Relay::FollowRoutes() {
  if (node_address_.host.empty() || stage_ == Stage::kFinished) return;
  const Routes& routes = context_.routes;
  if (context_.for_reads ? routes.IsFitToRead(node_address_) : routes.master() == node_address_)
    return;
  const Outcome outcome = channel_->OnNodeLost();
  outcome.kind == Outcome::kRetry ? Reconnect() : Handle(outcome);
  Advance();
}

void Relay::CheckDeadline(MonoTime now, Duration hold_timeout) {
  // A master that is frozen or cut off closes no connection.
  const bool stuck = stage_ == Stage::kRelaying && context_.routes.master_down() && has_session() &&
                     channel_->awaits_reply();
  if (stage_ != Stage::kConnecting && stage_ != Stage::kFinished && !stuck)
    return waiting_since_.reset();
  if (stage_ == Stage::kConnecting && AbandonIfClientLeft()) return;
  if (!waiting_since_) waiting_since_ = now;
  if (now - *waiting_since_ < hold_timeout) return;
  if (stage_ == Stage::kFinished) return client_ != nullptr ? client_->Close() : void();
  const std::string why =
      fmt::format("no node of {} has served it for {} ms{}{}", context_.options.group,
                  ToMillis(hold_timeout), last_obstacle_.empty() ? "" : ": ", last_obstacle_);
  // Only a client none of whose requests was ever sent can be told that its request did not run.
  Handle(was_served_
             ? Outcome::GiveUp(Cause::kHoldTimeout, why)
             : Refuse(Cause::kHoldTimeout, "MASTERDOWN The proxy gives up: " + why, output()));
}

void Relay::Trim() {
  const size_t keep = std::exchange(active_, false) ? kBufferBytesKeptWhileActive : 0;
  for (Socket* socket : {client_, node_}) {
    if (socket != nullptr) socket->TrimBuffers(keep);
  }
  channel_->Trim(keep);
}

void Relay::Stop() {
  stopping_ = true;
  if (stage_ == Stage::kFinished) return;
  was_served_ ? Advance() : Finish();
}

}  // namespace redoubt::proxy
