#include "common/monitoring/http_server.h"

#include <optional>

#include "common/base64.h"
#include "common/monitoring/http_head.h"
#include "common/text.h"

namespace redoubt {
namespace {

void ReadBasicLogin(std::string_view authorization, HttpRequest& request) {
  constexpr std::string_view kScheme = "Basic ";
  if (!EqualsIgnoreCase(authorization.substr(0, kScheme.size()), kScheme)) return;
  const std::string login = DecodeBase64(authorization.substr(kScheme.size()));
  const size_t colon = login.find(':');
  if (colon == std::string::npos) return;
  request.user = login.substr(0, colon);
  request.password = login.substr(colon + 1);
}

}  // namespace

class HttpServer::Exchange final : public Connection {
 public:
  Exchange(HttpServer& server, uint64_t id, bool encrypted)
      : server_(server), id_(id), encrypted_(encrypted) {}

  void Respond(const HttpResponse& response) {
    output().Append(
        fmt::format("{} {}\r\nContent-Type: {}\r\nContent-Length: {}\r\nCache-Control: no-store\r\n"
                    "X-Content-Type-Options: nosniff\r\nConnection: close\r\n{}\r\n",
                    response.status, HttpReason(response.status), response.content_type,
                    response.body.size(), response.headers));
    if (with_body_) output().Append(response.body);
    Flush();
    CloseWhenDrained();
  }

 private:
  void OnInput() override {
    const std::optional<HttpHead> head = ParseHttpHead(input().substr(0, kMaxRequestBytes));
    if (!head && input().size() < kMaxRequestBytes) return;
    // Unflushed output keeps the connection until it has its answer, while input is ignored.
    output().Append("HTTP/1.1 ");
    CloseWhenDrained();
    if (!head) {
      return Respond({431, fmt::format("a request may have {} bytes\n", kMaxRequestBytes)});
    }
    if (head->target.empty()) return Respond({400, "this port speaks HTTP/1\n"});
    if (head->method != "GET" && head->method != "HEAD") {
      return Respond({.status = 405, .body = "read-only\n", .headers = "Allow: GET, HEAD\r\n"});
    }
    with_body_ = head->method == "GET";
    const size_t mark = head->target.find('?');
    HttpRequest request{.path = head->target.substr(0, mark),
                        .query = mark == std::string::npos ? "" : head->target.substr(mark + 1),
                        .local = SocketAddress::OfPeer(fd()).IsLocal(),
                        .encrypted = encrypted_};
    ReadBasicLogin(head->authorization, request);
    server_.handler_(id_, std::move(request));
  }
  void OnClosed() override;

  HttpServer& server_;
  const uint64_t id_;
  const bool encrypted_;
  bool with_body_ = true;
};

// Only a socket until its first byte tells TLS from plain text.
struct HttpServer::Guest {
  Guest(Reactor& reactor, Fd accepted) : socket(std::move(accepted)), deadline(reactor) {}
  ~Guest() {
    if (exchange != nullptr) exchange->Close();
  }

  Fd socket;
  std::optional<FdWatch> watch;
  Timer deadline;
  Exchange* exchange = nullptr;  // The reactor owns it.
};

void HttpServer::Exchange::OnClosed() { server_.Dismiss(id_); }

HttpServer::HttpServer(Reactor& reactor, Handler handler)
    : reactor_(reactor), handler_(std::move(handler)) {}

HttpServer::~HttpServer() = default;

Status HttpServer::Listen(const std::vector<std::string>& bind, int port) {
  REDOUBT_TRY_ASSIGN(listeners_,
                     Listener::OpenTcp(reactor_, bind, port, SOMAXCONN,
                                       [this](Fd socket) { Accept(std::move(socket)); }));
  return Ok();
}

void HttpServer::Accept(Fd socket) {
  if (guests_.size() == kMaxConnections) {
    Dismiss(lobby_.NextToGo());
    Listener::AwaitNextTurn();
  }
  const uint64_t id = ++last_id_;
  lobby_.Enter(id, SocketAddress::OfPeer(socket.get()).host());
  Guest& guest = *(guests_[id] = std::make_unique<Guest>(reactor_, std::move(socket)));
  guest.deadline.After(kConnectionLifetime, [this, id] { Dismiss(id); });
  guest.watch.emplace(reactor_, guest.socket.get()).WhenReadable([this, id] { OnFirstByte(id); });
}

void HttpServer::Dismiss(uint64_t id) {
  lobby_.Leave(id);
  guests_.erase(id);
}

void HttpServer::OnFirstByte(uint64_t id) {
  constexpr char kTlsHandshake = 0x16;
  Guest& guest = *guests_.at(id);
  char first = 0;
  if (recv(guest.socket.get(), &first, 1, MSG_PEEK) < 0 && errno == EAGAIN) {
    return guest.watch->WhenReadable([this, id] { OnFirstByte(id); });
  }
  const bool encrypted = first == kTlsHandshake && tls_ != nullptr;
  guest.watch.reset();
  guest.exchange =
      &reactor_.Add(std::move(guest.socket), std::make_unique<Exchange>(*this, id, encrypted));
  if (encrypted) guest.exchange->SetFilter(tls_->Accept());
}

void HttpServer::Respond(uint64_t id, const HttpResponse& response) {
  const auto found = guests_.find(id);
  if (found != guests_.end()) found->second->exchange->Respond(response);
}

}  // namespace redoubt
