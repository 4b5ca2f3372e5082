#include "common/server/client_ports.h"

namespace redoubt {

Status ClientPorts::Open(const Admit& admit) {
  REDOUBT_TRY(OpenTcp(options_.port, /*encrypted=*/false, admit));
  REDOUBT_TRY(OpenTcp(options_.tls.port, /*encrypted=*/true, admit));
  if (options_.unix_socket.empty()) return Ok();
  const auto accept = [this, admit](Fd socket) { Accept(std::move(socket), false, admit); };
  REDOUBT_TRY_ASSIGN(listeners_.emplace_back(),
                     Listener::OpenUnix(reactor_, options_.unix_socket, options_.unix_socket_mode,
                                        options_.tcp_backlog, accept));
  return Ok();
}

Status ClientPorts::OpenTcp(int port, bool encrypted, const Admit& admit) {
  if (port == 0) return Ok();
  const auto accept = [this, encrypted, admit](Fd socket) {
    Accept(std::move(socket), encrypted, admit);
  };
  REDOUBT_TRY_ASSIGN(Listener::List opened, Listener::OpenTcp(reactor_, options_.bind, port,
                                                              options_.tcp_backlog, accept));
  if (opened.empty()) return Error("none of the addresses in 'bind' exists on this host");
  for (auto& listener : opened) listeners_.push_back(std::move(listener));
  return Ok();
}

void ClientPorts::Accept(Fd socket, bool encrypted, const Admit& admit) {
  if (const Status welcome = welcome_(socket.get()); !welcome.ok()) {
    // The reply is a courtesy, so a failure to send it does not matter.
    if (!encrypted) (void)WriteAll(socket.get(), fmt::format("-{}\r\n", welcome.message()));
    return;
  }
  SetKeepAlive(socket.get(), options_.tcp_keepalive_seconds);
  admit(std::move(socket), encrypted ? options_.tls_context->Accept() : nullptr);
}

}  // namespace redoubt
