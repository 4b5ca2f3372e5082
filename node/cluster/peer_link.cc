#include "node/cluster/peer_link.h"

#include "common/resp/reply_parser.h"

namespace redoubt {
namespace {

constexpr Seconds kPeerDialTimeout{3};
constexpr size_t kMaxPeerReplyBytes = 64 << 10;

}  // namespace

class PeerLink::Socket final : public Connection {
 public:
  explicit Socket(PeerLink& link) : owner(&link) {}

  PeerLink* owner;  // Null once the owner has closed the link.

 private:
  void OnInput() override {
    if (owner != nullptr) owner->ReadReplies();
  }
  void OnClosed() override {
    if (owner != nullptr) owner->End(Error("the connection was closed"));
  }
};

PeerLink::PeerLink(Reactor& reactor, const HostPort& address, const ReplicationSettings& settings)
    : reactor_(reactor),
      settings_(settings),
      dialer_(reactor, address.host, static_cast<int>(address.port), kPeerDialTimeout,
              [this](Result<Fd> socket) { OnConnected(std::move(socket)); }) {
  if (settings.password.empty()) return;
  login_ = settings.password_guessed ? Login::kGuessed : Login::kAwaited;
  settings.user.empty() ? Send({"AUTH", settings.password})
                        : Send({"AUTH", settings.user, settings.password});
}

PeerLink::~PeerLink() { End(Ok()); }

ByteBuffer& PeerLink::output() { return socket_ != nullptr ? socket_->output() : early_output_; }

size_t PeerLink::unsent_bytes() const {
  return socket_ != nullptr ? socket_->output().size() : early_output_.size();
}

void PeerLink::Send(std::string_view encoded) {
  output().Append(encoded);
  if (socket_ != nullptr) socket_->Flush();
}

void PeerLink::Send(std::initializer_list<std::string_view> request) {
  RespWriter(output()).BulkArray(request);
  if (socket_ != nullptr) socket_->Flush();
}

void PeerLink::OnConnected(Result<Fd> socket) {
  if (!socket.ok()) return End(socket.status());
  SetKeepAlive(socket->get(), settings_.keepalive_seconds);
  socket_ = &reactor_.Add(*std::move(socket), std::make_unique<Socket>(*this));
  if (settings_.tls != nullptr) socket_->SetFilter(settings_.tls->Connect());
  Send(std::exchange(early_output_, {}).view());
}

void PeerLink::ReadReplies() {
  while (true) {
    std::string_view rest = socket_->input();
    const Result<std::optional<RespValue>> reply = ParseReply(rest);
    if (!reply.ok() || (!*reply && rest.size() > kMaxPeerReplyBytes))
      return End(Error("it does not speak RESP"));
    if (!*reply) return;
    socket_->Consume(socket_->input().size() - rest.size());

    const RespValue& value = **reply;
    const bool failed = value.type == RespValue::Type::kError;
    // An "unknown command" error repeats the arguments, which may be a password or data.
    const std::string_view cause =
        std::string_view(value.text).substr(0, value.text.find(", with args"));
    const Login login = std::exchange(login_, Login::kDone);
    if (failed && (login == Login::kAwaited || cause.starts_with("NOAUTH")))
      return End(Error("it does not let us in (see masterauth and masteruser): {}", cause));
    if (login != Login::kDone) continue;
    replies_.push_back(failed ? Result<int64_t>(ErrorText{cause}) : value.integer);
  }
}

std::optional<Result<int64_t>> PeerLink::TakeReply() {
  if (replies_.empty()) return std::nullopt;
  std::optional<Result<int64_t>> oldest(std::in_place, std::move(replies_.front()));
  replies_.pop_front();
  return oldest;
}

void PeerLink::End(Status cause) {
  status_ = std::move(cause);
  reactor_.RequestTurn();
  if (socket_ == nullptr) return;
  socket_->owner = nullptr;
  std::exchange(socket_, nullptr)->Close();
}

}  // namespace redoubt
