#include "deploy/ctl/sentinel_client.h"

#include "common/net/dialer.h"
#include "deploy/ctl/node_client.h"
#include "proto/model/parsing.h"
#include "proto/model/protocol.h"
#include "proto/rpc/rpc.h"

namespace redoubt::ctl {
namespace {

Outcome Interpret(const RpcStatus& status) {
  switch (status.code) {
    case RpcStatus::kOk:
      return {};
    case RpcStatus::kUnauthenticated:
      return {ExitCode::kDenied, status.message + "; see --password and --user"};
    case RpcStatus::kFailedPrecondition:
    case RpcStatus::kInvalidArgument:
      return {ExitCode::kFailed, status.message.substr(status.message.starts_with("ERR ") ? 4 : 0)};
    case RpcStatus::kUnimplemented:
      return {ExitCode::kUnreachable, "that is a node, or a sentinel too old for this command"};
    default:
      return {ExitCode::kUnreachable, status.message};
  }
}

Result<v1::Address> AddressOf(const v1::TopologyReport::Sentinel& sentinel) {
  if (sentinel.control_port() == 0) return ParseAddress(sentinel.address());
  return ParseAddress(fmt::format("{}@{}", sentinel.address(), sentinel.control_port()));
}

}  // namespace

struct SentinelClient::Call {
  std::string_view method;
  std::string request;
  std::function<bool(const std::string& bytes)> on_message;  // False ends the call.
  bool repeatable = true;
  bool sent = false;
};

SentinelClient::SentinelClient(std::vector<v1::Address> sentinels, Login login, SharedTls tls,
                               Duration timeout)
    : sentinels_(std::move(sentinels)),
      login_(std::move(login)),
      tls_(std::move(tls)),
      timeout_(timeout) {}

SentinelClient SentinelClient::Only(const v1::TopologyReport::Sentinel& sentinel) const {
  const Result<v1::Address> address = AddressOf(sentinel);
  return {address.ok() ? std::vector{*address} : sentinels_, login_, tls_, timeout_};
}

void SentinelClient::Learn(const v1::TopologyReport& report) {
  for (const v1::TopologyReport::Sentinel& sentinel : report.sentinels()) {
    const Result<v1::Address> address = AddressOf(sentinel);
    if (sentinel.self() || !address.ok()) continue;
    const auto same = [&](const v1::Address& known) { return SameAddress(known, *address); };
    if (std::ranges::none_of(sentinels_, same)) sentinels_.push_back(*address);
  }
}

Outcome SentinelClient::GetTopology(v1::TopologyReport& report) {
  Call call{"GetTopology", "",
            [&](const std::string& bytes) { return report.ParseFromString(bytes); }};
  return CallAny(call);
}

Outcome SentinelClient::WatchTopology(
    const std::function<bool(const v1::TopologyReport&)>& on_report) {
  bool heard = false;
  Call call{"WatchTopology", "", [&](const std::string& bytes) {
              v1::TopologyReport report;
              if (!report.ParseFromString(bytes)) return true;
              heard = true;
              Learn(report);
              return on_report(report);
            }};
  while (true) {
    Outcome outcome = CallAny(call);
    if (outcome.code != ExitCode::kUnreachable || !std::exchange(heard, false)) return outcome;
  }
}

Outcome SentinelClient::GetEvents(const v1::EventsRequest& request,
                                  const std::function<void(const v1::Event&)>& on_event) {
  Call call{"GetEvents", request.SerializeAsString(), [&](const std::string& bytes) {
              if (v1::Event event; !bytes.empty() && event.ParseFromString(bytes)) on_event(event);
              return true;
            }};
  return CallAny(call);
}

Outcome SentinelClient::Execute(const v1::Command& command) {
  Call call{"Execute", command.SerializeAsString(), [](const std::string&) { return true; },
            /*repeatable=*/false};
  return CallAny(call);
}

Outcome SentinelClient::CallAny(Call& call) const {
  std::string causes;
  // A copy, as the call may learn of more.
  for (const v1::Address& sentinel : std::vector(sentinels_)) {
    Outcome outcome = CallOne(sentinel, call);
    if (outcome.code != ExitCode::kUnreachable) return outcome;
    causes += fmt::format("no answer from a sentinel at {} ({}); ", FormatAddress(sentinel),
                          outcome.error);
    if (call.sent && !call.repeatable) {
      return {ExitCode::kUnreachable, causes + "the command may or may not have taken effect"};
    }
  }
  const Nodes by_resp({}, /*guessed=*/false, tls_, timeout_);
  for (const v1::Address& sentinel : sentinels_) {
    if (call.sent || !by_resp.Answers(FormatAddress(sentinel))) continue;
    return {ExitCode::kUnreachable,
            fmt::format("{}{} answers on {} but not on {}: open that port, or name its control "
                        "port as HOST:PORT@CONTROL-PORT",
                        causes, FormatAddress(sentinel), sentinel.port(), sentinel.control_port())};
  }
  return {ExitCode::kUnreachable,
          causes + "--sentinel names another, and --tls must match its tls-replication"};
}

Outcome SentinelClient::CallOne(const v1::Address& sentinel, Call& call) const {
  const auto created = Reactor::Create("epoll");
  if (!created.ok()) return {ExitCode::kFailed, std::string(created.status().message())};
  Reactor& reactor = **created;
  Rpc rpc(reactor);
  if (const Status secured = tls_ != nullptr ? rpc.UseTls(*tls_) : Ok(); !secured.ok())
    return {ExitCode::kFailed, std::string(secured.message())};
  std::unique_ptr<RpcCall> stream;
  Timer silence(reactor);
  RpcStatus result;
  const auto end = [&](const RpcStatus& status) {
    result = status;
    stream.reset();
    silence.Cancel();
    reactor.Stop();
  };
  const auto await_message = [&] {
    silence.After(timeout_, [&] { end({RpcStatus::kDeadlineExceeded, "timed out"}); });
  };
  const auto on_message = [&](const std::string& bytes) {
    call.on_message(bytes) ? await_message() : end({});
  };
  const auto on_connected = [&](Result<Fd> socket) {
    if (!socket.ok()) return end({RpcStatus::kUnavailable, std::string(socket.status().message())});
    // The call's deadline is later than our own timer, whose error says better what happened.
    stream = rpc.Call(SocketAddress::OfPeer(socket->get()),
                      fmt::format("/redoubt.v1.Operator/{}", call.method), login_,
                      timeout_ + Rpc::kPatience);
    stream->Read(on_message, end);
    stream->Write(call.request);
    stream->Finish();
    call.sent = true;
    await_message();
  };
  const Dialer dialer(reactor, sentinel.host(), static_cast<int>(sentinel.control_port()), timeout_,
                      on_connected);
  reactor.Run();
  return Interpret(result);
}

}  // namespace redoubt::ctl
