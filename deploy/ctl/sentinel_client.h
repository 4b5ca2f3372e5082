#pragma once

#include <functional>
#include <string>
#include <vector>

#include "common/clock.h"
#include "common/tls/context.h"
#include "deploy/ctl/outcome.h"
#include "proto/operator.pb.h"
#include "proto/rpc/access.h"

namespace redoubt::ctl {

// Blocking calls of the operator service, to the first of several sentinels that answers.
class SentinelClient {
 public:
  // `timeout` is for connecting, and for each message.
  SentinelClient(std::vector<v1::Address> sentinels, Login login, SharedTls tls, Duration timeout);

  Duration timeout() const { return timeout_; }
  // A client of that sentinel alone.
  SentinelClient Only(const v1::TopologyReport::Sentinel& sentinel) const;

  Outcome GetTopology(v1::TopologyReport& report);
  // Until `on_report` returns false. If the sentinel goes, any other that it listed takes over.
  Outcome WatchTopology(const std::function<bool(const v1::TopologyReport&)>& on_report);
  Outcome GetEvents(const v1::EventsRequest& request,
                    const std::function<void(const v1::Event&)>& on_event);
  Outcome Execute(const v1::Command& command);

 private:
  struct Call;

  void Learn(const v1::TopologyReport& report);
  Outcome CallAny(Call& call) const;
  Outcome CallOne(const v1::Address& sentinel, Call& call) const;

  std::vector<v1::Address> sentinels_;
  Login login_;
  SharedTls tls_;
  Duration timeout_;
};

}  // namespace redoubt::ctl
