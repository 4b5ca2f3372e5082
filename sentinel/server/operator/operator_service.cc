#include "sentinel/server/operator/operator_service.h"

#include <algorithm>

#include "proto/model/parsing.h"
#include "proto/model/protocol.h"
#include "sentinel/server/operator/report.h"

namespace redoubt {
namespace {

constexpr Duration kHeartbeatInterval = Seconds(1);
constexpr Duration kRequestTimeout = Seconds(5);
// Few enough that they cannot crowd out the sentinels and nodes that share the port. Proxies are
// counted apart, so that they cannot crowd out the operators either.
constexpr size_t kMaxSessions = 256;

std::string_view PermissionFor(const v1::Command& command) {
  if (command.has_monitor()) return "sentinel|monitor";
  if (command.has_remove()) return "sentinel|remove";
  if (command.has_failover()) return "sentinel|failover";
  if (command.has_reset() || command.has_forget()) return "sentinel|reset";
  return "sentinel|set";
}

// Whether the caller may make any call at all. Which right it needs shows only in its request.
Status ScreenOperator(const Driver& driver, const Caller& caller) {
  for (const char* permission : {"sentinel|set", "sentinel|monitor", "sentinel|remove",
                                 "sentinel|failover", "sentinel|reset"}) {
    if (driver.Admit(caller, permission).ok()) return Ok();
  }
  return driver.Admit(caller, kLookPermission);
}

}  // namespace

OperatorService::OperatorService(Reactor& reactor, Driver& driver, EventLog& events)
    : driver_(driver), events_(events), heartbeat_(reactor), push_(reactor) {
  Serve("GetTopology", &OperatorService::GetTopology);
  Serve("WatchTopology", &OperatorService::WatchTopology);
  Serve("GetEvents", &OperatorService::GetEvents);
  Serve("Execute", &OperatorService::Execute);
  events.SetListener([this](const v1::Event& event) { PushEvent(event); });
  heartbeat_.Every(kHeartbeatInterval, [this] {
    std::erase_if(sessions_, [now = MonoClock::now()](const auto& entry) {
      const Session& session = entry.second;
      return session.kind == Session::Kind::kAwaitingRequest &&
             now - session.opened_at > kRequestTimeout;
    });
    PushEvent({});  // Only a write reveals that a caller is gone.
    PushReport();
  });
}

template <typename Request>
void OperatorService::Serve(std::string_view method,
                            void (OperatorService::*handle)(uint64_t, const Request&)) {
  const auto accept = [this, handle](const Caller& caller, std::unique_ptr<RpcCall> call) {
    if (sessions_.size() - CountProxies() >= kMaxSessions) {
      return call->Finish({RpcStatus::kResourceExhausted, "too many operator calls are open"});
    }
    const uint64_t id = ++last_id_;
    const auto on_request = [this, handle, id](const std::string& bytes) {
      if (sessions_.at(id).kind != Session::Kind::kAwaitingRequest) return;
      Request request;
      if (request.ParseFromString(bytes)) return (this->*handle)(id, request);
      Finish(id,
             {RpcStatus::kInvalidArgument, fmt::format("that is not a {}", request.GetTypeName())});
    };
    call->Read(on_request, nullptr);
    sessions_[id] = {caller, std::move(call), MonoClock::now()};
  };
  driver_.rpc().Serve(fmt::format("/redoubt.v1.Operator/{}", method),
                      std::bind_front(ScreenOperator, std::cref(driver_)), accept);
}

bool OperatorService::Authorize(uint64_t id, std::string_view permission) {
  const Status admitted = driver_.Admit(sessions_.at(id).caller, permission);
  if (!admitted.ok()) Finish(id, {RpcStatus::kUnauthenticated, std::string(admitted.message())});
  return admitted.ok();
}

void OperatorService::Finish(uint64_t id, RpcStatus status) {
  sessions_.at(id).call->Finish(std::move(status));
  sessions_.erase(id);
}

size_t OperatorService::CountProxies() const {
  return std::ranges::count_if(sessions_,
                               [](const auto& entry) { return entry.second.proxy.has_value(); });
}

std::string OperatorService::ReportFor(const Session& session, v1::TopologyReport whole) const {
  if (session.proxy) {
    auto& groups = *whole.mutable_groups();
    const auto foreign = [&](const auto& group) { return group.name() != session.proxy->group(); };
    groups.erase(std::remove_if(groups.begin(), groups.end(), foreign), groups.end());
    return whole.SerializeAsString();
  }
  for (const auto& [id, other] : sessions_) {
    if (other.proxy) *whole.add_proxies() = *other.proxy;
  }
  return whole.SerializeAsString();
}

void OperatorService::SendReport(const Session& session) const {
  session.call->Write(ReportFor(session, MakeReport(driver_.machine().topology())));
}

void OperatorService::GetTopology(uint64_t id, const v1::TopologyRequest& /*request*/) {
  if (!Authorize(id, kLookPermission)) return;
  SendReport(sessions_.at(id));
  Finish(id);
}

void OperatorService::WatchTopology(uint64_t id, const v1::TopologyRequest& request) {
  if (!Authorize(id, kLookPermission)) return;
  Session& session = sessions_.at(id);
  if (request.has_proxy()) {
    if (CountProxies() >= kMaxProxies)
      return Finish(id, {RpcStatus::kResourceExhausted, "too many proxies watch this sentinel"});
    const v1::TopologyReport::Proxy& proxy = request.proxy();
    if (!IsPlainName(proxy.address()) || !IsPlainName(proxy.group()) ||
        !IsPlainName(proxy.version())) {
      return Finish(id, {RpcStatus::kInvalidArgument, "names must be printable, without spaces"});
    }
    session.proxy = proxy;
    if (const auto port = ParsePort(proxy.address()); port.ok())
      session.proxy->set_address(FormatAddress(MakeAddress(session.caller.host, *port)));
  }
  session.kind = Session::Kind::kWatching;
  SendReport(session);
}

void OperatorService::GetEvents(uint64_t id, const v1::EventsRequest& request) {
  static_assert(EventLog::kCapacity <= RpcCall::kMaxQueuedMessages);
  if (!Authorize(id, kLookPermission)) return;
  Session& session = sessions_.at(id);
  const auto wanted = [&](const v1::Event& event) { return Concerns(event, request.group()); };
  size_t left = std::ranges::count_if(events_.events(), wanted);
  for (const v1::Event& event : events_.events()) {
    if (!wanted(event)) continue;
    if (request.last() == 0 || left-- <= request.last())
      session.call->Write(event.SerializeAsString());
  }
  if (!request.follow()) return Finish(id);
  session.kind = Session::Kind::kFollowing;
  session.group = request.group();
}

void OperatorService::Execute(uint64_t id, const v1::Command& command) {
  if (!Authorize(id, PermissionFor(command))) return;
  if (command.has_monitor() &&
      !(IsPlainName(command.group()) && IsPlainName(command.monitor().address().host()))) {
    return Finish(id, {RpcStatus::kInvalidArgument, "names must be printable, without spaces"});
  }
  sessions_.at(id).kind = Session::Kind::kExecuting;
  driver_.Submit(command, [this, id](const std::string& error) {
    if (!sessions_.contains(id)) return;
    if (!error.empty()) return Finish(id, {RpcStatus::kFailedPrecondition, error});
    sessions_.at(id).call->Write(v1::Executed().SerializeAsString());
    Finish(id);
  });
}

// The report is sent later, so that a burst of changes makes one report and does not delay the
// protocol's messages.
void OperatorService::OnChanged() {
  if (!sessions_.empty() && !push_.pending()) push_.After(Millis(1), [this] { PushReport(); });
}

void OperatorService::OnUsersChanged() {
  for (auto entry = sessions_.begin(); entry != sessions_.end();) {
    auto& [id, session] = *entry++;
    if (session.kind != Session::Kind::kWatching && session.kind != Session::Kind::kFollowing)
      continue;
    session.caller.admitted = true;
    Authorize(id, kLookPermission);
  }
}

void OperatorService::PushReport() {
  std::optional<v1::TopologyReport> whole;
  // By the group of the proxies that get it. The one for operators is under the empty name.
  std::map<std::string, std::string> reports;
  std::erase_if(sessions_, [&](const auto& entry) {
    const Session& session = entry.second;
    if (session.kind != Session::Kind::kWatching) return false;
    if (!whole) whole = MakeReport(driver_.machine().topology());
    const auto [report, is_new] = reports.try_emplace(session.proxy ? session.proxy->group() : "");
    if (is_new) report->second = ReportFor(session, *whole);
    return !session.call->Write(report->second);
  });
}

void OperatorService::PushEvent(const v1::Event& event) {
  std::erase_if(sessions_, [&](const auto& entry) {
    const Session& session = entry.second;
    return session.kind == Session::Kind::kFollowing && Concerns(event, session.group) &&
           !session.call->Write(event.SerializeAsString());
  });
}

}  // namespace redoubt
