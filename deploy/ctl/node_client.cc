#include "deploy/ctl/node_client.h"

#include "common/resp/writer.h"
#include "proto/model/parsing.h"

namespace redoubt::ctl {

Status NodeClient::Send(const Words& command) {
  ByteBuffer request;
  RespWriter(request).BulkArray(command);
  return link_.Send(request.view());
}

Result<RespValue> NodeClient::Call(const Words& command) {
  constexpr size_t kMaxReplyBytes = 64 << 20;
  REDOUBT_TRY(Send(command));
  REDOUBT_TRY_ASSIGN(RespValue reply, link_.Receive(kMaxReplyBytes));
  if (reply.type != RespValue::Type::kError) return reply;
  // An "unknown command" error repeats the arguments, which may be a password.
  return Error("{}", reply.text.substr(0, reply.text.find(", with args")));
}

Status NodeClient::LogIn(const Login& login) {
  if (login.user.empty()) return Call({"AUTH", login.password}).status();
  return Call({"AUTH", login.user, login.password}).status();
}

Result<NodeClient> Nodes::ConnectAnonymously(std::string_view address) const {
  REDOUBT_TRY_ASSIGN(const v1::Address parsed, ParseAddress(address));
  REDOUBT_TRY_ASSIGN(
      BlockingLink link,
      BlockingLink::Connect(parsed.host(), static_cast<int>(parsed.port()),
                            Millis(ToMillis(timeout_)), tls_ ? tls_->Connect() : nullptr));
  return NodeClient(std::move(link));
}

Result<NodeClient> Nodes::Connect(std::string_view address) const {
  REDOUBT_TRY_ASSIGN(NodeClient node, ConnectAnonymously(address));
  if (login_ == Login{} || (guessed_ && !IsDenial(node.Call({"PING"}).status()))) return node;
  REDOUBT_TRY(node.LogIn(login_));
  return node;
}

bool Nodes::Answers(std::string_view address) const {
  const Nodes hasty({}, /*guessed=*/false, tls_, std::min<Duration>(timeout_, Seconds(1)));
  Result<NodeClient> server = hasty.ConnectAnonymously(address);
  return server.ok() && server->Send({"PING"}).ok() && server->link().Receive().ok();
}

bool IsDenial(const Status& failure) {
  const std::string_view code = failure.message().substr(0, failure.message().find(' '));
  return code == "NOAUTH" || code == "WRONGPASS" || code == "NOPERM" || code == "DENIED";
}

Outcome NodeFailure(std::string_view address, const Status& failure) {
  const std::string text = fmt::format("the node at {}: {}", address, failure.message());
  if (!IsDenial(failure)) return {ExitCode::kFailed, text};
  return {ExitCode::kDenied, text + " (see --node-password and --node-user)"};
}

}  // namespace redoubt::ctl
