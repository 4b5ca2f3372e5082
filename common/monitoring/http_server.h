// As much HTTP as probes, scrapers and a browser need: one GET or HEAD for each connection, in
// plain text or TLS on the same port.
//
// Invariant: no client keeps another out. Beyond the limit on connections, one goes; see Lobby.
// Thread: its reactor's. The reactor must not run again once the server is destroyed.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "common/net/listener.h"
#include "common/net/lobby.h"
#include "common/tls/context.h"

namespace redoubt {

struct HttpRequest {
  std::string path;
  std::string query;  // As it was sent, without the '?'.
  // From Basic authentication.
  std::string user;
  std::string password;
  bool local = false;
  bool encrypted = false;
};

struct HttpResponse {
  int status = 200;
  std::string body;
  std::string_view content_type = "text/plain; charset=utf-8";
  std::string headers;  // More of them, each with its CRLF.
};

class HttpServer {
 public:
  static constexpr size_t kMaxConnections = 32;
  static constexpr size_t kMaxRequestBytes = 16 << 10;
  static constexpr Seconds kConnectionLifetime{10};

  // Ids rise.
  using Handler = std::function<void(uint64_t id, HttpRequest request)>;

  HttpServer(Reactor& reactor, Handler handler);
  ~HttpServer();

  Status Listen(const std::vector<std::string>& bind, int port);
  // For new connections. Null allows only plain text.
  void SetTls(SharedTls tls) { tls_ = std::move(tls); }
  // Does nothing if that client is gone.
  void Respond(uint64_t id, const HttpResponse& response);

 private:
  class Exchange;
  struct Guest;

  void Accept(Fd socket);
  void Dismiss(uint64_t id);
  void OnFirstByte(uint64_t id);

  Reactor& reactor_;
  Handler handler_;
  SharedTls tls_;
  Listener::List listeners_;
  std::map<uint64_t, std::unique_ptr<Guest>> guests_;
  Lobby lobby_;
  uint64_t last_id_ = 0;
};

}  // namespace redoubt
