#include "common/monitoring/http_server.h"

#include <http_parser.h>
#include <openssl/evp.h>

#include <optional>

#include "common/text.h"

namespace redoubt {
namespace {

// Empty if it is malformed.
std::string DecodeBase64(std::string_view text) {
  std::string bytes(text.size(), '\0');
  const int length = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                     reinterpret_cast<const unsigned char*>(text.data()),
                                     static_cast<int>(text.size()));
  const int padding = text.ends_with("==") ? 2 : text.ends_with('=') ? 1 : 0;
  return bytes.substr(0, std::max(length - padding, 0));
}

void ReadBasicLogin(std::string_view authorization, HttpRequest& request) {
  constexpr std::string_view kScheme = "Basic ";
  if (!EqualsIgnoreCase(authorization.substr(0, kScheme.size()), kScheme)) return;
  const std::string login = DecodeBase64(authorization.substr(kScheme.size()));
  const size_t colon = login.find(':');
  if (colon == std::string::npos) return;
  request.user = login.substr(0, colon);
  request.password = login.substr(colon + 1);
}

// What matters of a request's head.
struct RequestHead {
  std::string target;
  std::string authorization;
  std::string header_name;
  bool get = false;
  bool head = false;
};

// Nothing while it is incomplete, and no target if it is malformed. Each call starts from the
// beginning, so that no field comes in pieces.
std::optional<RequestHead> ParseHead(std::string_view text) {
  static constexpr auto kHeadOf = [](http_parser* parser) -> RequestHead& {
    return *static_cast<RequestHead*>(parser->data);
  };
  http_parser_settings settings{};
  settings.on_url = [](http_parser* parser, const char* at, size_t size) {
    kHeadOf(parser).target.assign(at, size);
    return 0;
  };
  settings.on_header_field = [](http_parser* parser, const char* at, size_t size) {
    kHeadOf(parser).header_name.assign(at, size);
    return 0;
  };
  settings.on_header_value = [](http_parser* parser, const char* at, size_t size) {
    RequestHead& head = kHeadOf(parser);
    if (EqualsIgnoreCase(head.header_name, "authorization")) head.authorization.assign(at, size);
    return 0;
  };
  settings.on_headers_complete = [](http_parser* parser) {
    kHeadOf(parser).get = parser->method == HTTP_GET;
    kHeadOf(parser).head = parser->method == HTTP_HEAD;
    http_parser_pause(parser, 1);
    return 0;
  };
  RequestHead head;
  http_parser parser{};
  http_parser_init(&parser, HTTP_REQUEST);
  parser.data = &head;
  http_parser_execute(&parser, &settings, text.data(), text.size());
  if (parser.http_errno == HPE_OK) return std::nullopt;
  return parser.http_errno == HPE_PAUSED ? head : RequestHead{};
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
                    response.status, http_status_str(static_cast<http_status>(response.status)),
                    response.content_type, response.body.size(), response.headers));
    if (with_body_) output().Append(response.body);
    Flush();
    CloseWhenDrained();
  }

 private:
  void OnInput() override {
    const std::optional<RequestHead> head = ParseHead(input().substr(0, kMaxRequestBytes));
    if (!head && input().size() < kMaxRequestBytes) return;
    // Unflushed output keeps the connection until it has its answer, while input is ignored.
    output().Append("HTTP/1.1 ");
    CloseWhenDrained();
    if (!head) {
      return Respond({431, fmt::format("a request may have {} bytes\n", kMaxRequestBytes)});
    }
    if (head->target.empty()) return Respond({400, "this port speaks HTTP/1\n"});
    if (!head->get && !head->head) {
      return Respond({.status = 405, .body = "read-only\n", .headers = "Allow: GET, HEAD\r\n"});
    }
    with_body_ = head->get;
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

void HttpServer::Exchange::OnClosed() { server_.guests_.erase(id_); }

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
  if (guests_.size() == kMaxConnections) guests_.erase(guests_.begin());
  const uint64_t id = ++last_id_;
  Guest& guest = *(guests_[id] = std::make_unique<Guest>(reactor_, std::move(socket)));
  guest.deadline.After(kConnectionLifetime, [this, id] { guests_.erase(id); });
  guest.watch.emplace(reactor_, guest.socket.get()).WhenReadable([this, id] { OnFirstByte(id); });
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
