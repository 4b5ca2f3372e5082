#pragma once

#include <map>
#include <memory>
#include <optional>

#include "proto/rpc/rpc.h"
#include "sentinel/server/driver.h"
#include "sentinel/server/operator/event_log.h"

namespace redoubt {

// Serves proto/operator.proto on the control port.
//
// Invariant: a caller that does not keep up with its stream is dropped. Thread: the reactor's.
class OperatorService final : public SentinelObserver {
 public:
  static constexpr size_t kMaxProxies = 1024;

  OperatorService(Reactor& reactor, Driver& driver, EventLog& events);

  void OnChanged() override;
  void OnUsersChanged() override;

 private:
  struct Session {
    enum class Kind { kAwaitingRequest, kExecuting, kWatching, kFollowing };

    Caller caller;
    std::unique_ptr<RpcCall> call;
    MonoTime opened_at;
    Kind kind = Kind::kAwaitingRequest;
    std::string group;  // Whose events it follows.
    std::optional<v1::TopologyReport::Proxy> proxy;
  };

  template <typename Request>
  void Serve(std::string_view method, void (OperatorService::*handle)(uint64_t, const Request&));

  void GetTopology(uint64_t id, const v1::TopologyRequest& request);
  void WatchTopology(uint64_t id, const v1::TopologyRequest& request);
  void GetEvents(uint64_t id, const v1::EventsRequest& request);
  void Execute(uint64_t id, const v1::Command& command);

  // Ends the call with an error if its caller lacks the permission.
  bool Authorize(uint64_t id, std::string_view permission);
  void Finish(uint64_t id, RpcStatus status = {});
  size_t CountProxies() const;
  // `whole` is as MakeReport gives it.
  std::string ReportFor(const Session& session, v1::TopologyReport whole) const;
  void SendReport(const Session& session) const;
  void PushReport();
  void PushEvent(const v1::Event& event);

  Driver& driver_;
  const EventLog& events_;
  std::map<uint64_t, Session> sessions_;
  uint64_t last_id_ = 0;
  Timer heartbeat_;
  Timer push_;
};

}  // namespace redoubt
