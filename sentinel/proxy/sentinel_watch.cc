#include "sentinel/proxy/sentinel_watch.h"

#include <algorithm>
#include <set>

#include "common/log.h"
#include "common/net/redialer.h"
#include "common/version.h"
#include "proto/model/parsing.h"
#include "proto/model/protocol.h"
#include "proto/operator.pb.h"

namespace redoubt::proxy {
namespace {

using Report = v1::TopologyReport;

constexpr std::string_view kWatchMethod = "/redoubt.v1.Operator/WatchTopology";
// A sentinel reports at least once a second.
constexpr Duration kLongestSilence = Seconds(3);
constexpr Duration kPauseAfterFailure = Millis(50);
constexpr Duration kPauseAfterRefusal = Seconds(1);
constexpr Duration kMembershipInterval = Seconds(2);
constexpr size_t kMaxStreams = 64;

std::string WatchRequest(const ProxyOptions& options) {
  int port = options.announce_port;
  if (port == 0) port = options.port != 0 ? options.port : options.tls.port;
  v1::TopologyRequest request;
  Report::Proxy& self = *request.mutable_proxy();
  self.set_address(port == 0                     ? "unixsocket"
                   : options.announce_ip.empty() ? std::to_string(port)
                                                 : HostPort{options.announce_ip, port}.ToString());
  self.set_group(options.group);
  self.set_version(std::string(RedoubtVersion()));
  return request.SerializeAsString();
}

std::optional<HostPort> AddressOf(const Report::Node& node) {
  const Result<v1::Address> address = ParseAddress(node.address());
  if (!address.ok()) return std::nullopt;
  return HostPort{address->host(), static_cast<int>(address->port())};
}

std::optional<HostPort> ControlAddressOf(const Report::Sentinel& sentinel) {
  const Result<v1::Address> address = ParseAddress(sentinel.address());
  if (!address.ok() || sentinel.control_port() > UINT16_MAX) return std::nullopt;
  const uint32_t port =
      sentinel.control_port() != 0 ? sentinel.control_port() : address->control_port();
  return HostPort{address->host(), static_cast<int>(port)};
}

std::string SenderOf(const Report& report) {
  const auto self = std::ranges::find_if(report.sentinels(), &Report::Sentinel::self);
  return self == report.sentinels().end() ? "" : self->id();
}

Sighting SightingIn(const Report& report, const std::string& name) {
  Sighting sighting{.ensemble = report.ensemble()};
  const auto group = std::ranges::find(report.groups(), name, &Report::Group::name);
  if (group == report.groups().end()) return sighting;
  sighting.epoch = group->epoch();
  sighting.master = AddressOf(group->master());
  sighting.master_down = group->master().down();
  sighting.longest_detection =
      FromMillis(std::max(group->down_after_ms(), group->busy_timeout_ms()));
  for (const Report::Node& replica : group->replicas()) {
    const std::optional<HostPort> address = AddressOf(replica);
    if (address && replica.in_sync() && !replica.down())
      sighting.replicas.push_back({*address, replica.zone()});
  }
  return sighting;
}

bool IsSharded(const Report& report, const std::string& name) {
  return std::ranges::count(report.cluster().shards(), name, &Report::Shard::name) != 0;
}

}  // namespace

// The call to one sentinel, which it makes again whenever it ends.
class SentinelWatch::Stream {
 public:
  Stream(SentinelWatch& watch, HostPort address, bool configured)
      : watch_(watch),
        address_(std::move(address)),
        configured_(configured),
        dialer_(watch.reactor_, address_.host, address_.port, Redialer::Pace::kBackOff),
        timer_(watch.reactor_) {
    Connect();
  }

  bool configured() const { return configured_; }
  // Nothing while the sentinel cannot be reached.
  const std::optional<Report>& report() const { return report_; }

  // Logs a trouble once, however often it recurs. An empty one means that all is well.
  void Complain(const std::string& trouble) {
    if (std::exchange(trouble_, trouble) == trouble) return;
    if (trouble.empty()) return log::Notice("Watching the sentinel at {}", address_.ToString());
    log::Warning("The sentinel at {} {}", address_.ToString(), trouble);
  }

 private:
  // A plain socket finds an address that answers, which keeps name lookups out of gRPC.
  void Connect() {
    dialer_.Dial([this](Result<Fd> socket) {
      if (!socket.ok()) return Fail({RpcStatus::kUnavailable});
      const SocketAddress server = SocketAddress::OfPeer(socket->get());
      server.port() != 0 ? Open(server) : Fail({RpcStatus::kUnavailable});
    });
  }

  void Open(const SocketAddress& server) {
    const ProxyOptions& options = watch_.options_;
    call_ = watch_.rpc_.Call(server, kWatchMethod, {options.sentinel_user, options.sentinel_pass});
    call_->Read(std::bind_front(&Stream::OnMessage, this), std::bind_front(&Stream::Fail, this));
    call_->Write(watch_.request_);
    call_->Finish();
    AwaitReport();
  }

  void AwaitReport() {
    timer_.After(kLongestSilence, [this] { Fail({RpcStatus::kDeadlineExceeded}); });
  }

  void OnMessage(const std::string& bytes) {
    if (!report_.emplace().ParseFromString(bytes) || dialer_.HasMoved())
      return Fail({RpcStatus::kUnavailable});
    AwaitReport();
    watch_.OnReport(*this);
  }

  void Fail(const RpcStatus& status) {
    const bool refused = status.code == RpcStatus::kUnauthenticated ||
                         status.code == RpcStatus::kResourceExhausted ||
                         status.code == RpcStatus::kUnimplemented;
    Complain(status.code == RpcStatus::kUnauthenticated
                 ? fmt::format("refuses us ({}); see 'sentinel-pass'", status.message)
             : refused ? fmt::format("refuses us ({})", status.message)
                       : "cannot be reached. That is its control port; it must be open, and "
                         "'tls-replication' must be as on the sentinel");
    call_.reset();
    timer_.After(refused ? kPauseAfterRefusal : kPauseAfterFailure, [this] { Connect(); });
    if (std::exchange(report_, std::nullopt)) watch_.UpdateRoutes();
  }

  SentinelWatch& watch_;
  const HostPort address_;
  const bool configured_;
  Redialer dialer_;
  Timer timer_;
  std::unique_ptr<RpcCall> call_;
  std::optional<Report> report_;
  std::string trouble_;
};

SentinelWatch::SentinelWatch(Reactor& reactor, Rpc& rpc, const ProxyOptions& options,
                             Routes& routes, Observer observer)
    : reactor_(reactor),
      rpc_(rpc),
      options_(options),
      routes_(routes),
      observer_(std::move(observer)),
      request_(WatchRequest(options)),
      membership_(reactor) {
  for (const HostPort& address : options.sentinels)
    streams_[address] = std::make_unique<Stream>(*this, address, /*configured=*/true);
  membership_.Every(kMembershipInterval, [this] { FollowMembership(); });
}

SentinelWatch::~SentinelWatch() = default;

void SentinelWatch::OnReport(Stream& stream) {
  const Report& report = *stream.report();
  if (IsSharded(report, options_.group)) {
    return observer_.on_fatal(
        Error("{} is a shard of a cluster. A proxy serves one group; a cluster's clients connect "
              "to its nodes and route by themselves",
              options_.group));
  }
  const bool known = std::ranges::count(report.groups(), options_.group, &Report::Group::name) != 0;
  stream.Complain(known ? "" : fmt::format("does not monitor a group named {}", options_.group));
  UpdateRoutes();
}

void SentinelWatch::UpdateRoutes() {
  Routes::Sightings sightings;
  for (const auto& [address, stream] : streams_) {
    if (const std::optional<Report>& report = stream->report())
      sightings[SenderOf(*report)] = SightingIn(*report, options_.group);
  }
  reachable_ = sightings.size();
  routes_.Update(sightings);
  observer_.on_report();
}

void SentinelWatch::FollowMembership() {
  if (reachable_ == 0) return;
  std::set<std::string> heard;
  for (const auto& [address, stream] : streams_) {
    if (stream->configured() && stream->report()) heard.insert(SenderOf(*stream->report()));
  }
  std::set<HostPort> wanted;
  for (const auto& [address, stream] : streams_) {
    if (!stream->report()) continue;
    for (const Report::Sentinel& sentinel : stream->report()->sentinels()) {
      if (heard.contains(sentinel.id())) continue;
      if (sentinel.self()) {
        wanted.insert(address);
      } else if (const std::optional<HostPort> other = ControlAddressOf(sentinel)) {
        wanted.insert(*other);
      }
    }
  }
  std::erase_if(streams_, [&](const auto& entry) {
    return !entry.second->configured() && !wanted.contains(entry.first);
  });
  for (const HostPort& address : wanted) {
    if (streams_.size() < kMaxStreams && !streams_.contains(address))
      streams_[address] = std::make_unique<Stream>(*this, address, /*configured=*/false);
  }
}

}  // namespace redoubt::proxy
