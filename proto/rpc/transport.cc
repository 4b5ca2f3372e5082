#include "proto/rpc/transport.h"

#include <map>

#include "proto/rpc/link.h"
#include "proto/rpc/rpc.h"

namespace redoubt {
namespace {

constexpr Duration kSweepInterval = Seconds(5);
constexpr Duration kAdmissionTimeout = Seconds(5);
constexpr Duration kIdleLinkTimeout = Seconds(60);
constexpr Duration kCallBackInterval = Millis(20);
constexpr size_t kMaxLinks = 8192;

// A control port, and the group whose credentials go there: none for a sentinel.
struct PeerKey {
  std::string host;
  uint32_t port = 0;
  std::string group;

  auto operator<=>(const PeerKey&) const = default;
};

bool Decode(const std::string& bytes, const std::string& peer_ip, v1::Envelope& envelope) {
  if (!envelope.ParseFromString(bytes)) return false;
  if (envelope.from().host().empty()) envelope.mutable_from()->set_host(peer_ip);
  return true;
}

}  // namespace

class Transport::Streams {
 public:
  Streams(Reactor& reactor, TransportOptions options)
      : reactor_(reactor), options_(std::move(options)), rpc_(reactor), sweep_(reactor) {
    rpc_.Serve(kExchangeMethod, std::bind_front(&Streams::Screen, this),
               std::bind_front(&Streams::Accept, this));
    sweep_.Every(kSweepInterval, [this] { Sweep(); });
  }

  Status Listen() {
    if (options_.tls != nullptr) REDOUBT_TRY(rpc_.UseTls(*options_.tls));
    return rpc_.Listen(options_.bind, options_.port, options_.welcome);
  }
  Rpc& rpc() { return rpc_; }

  void Send(const redoubt::Send& send) {
    const v1::Envelope& envelope = send.envelope;
    std::string bytes = envelope.SerializeAsString();
    if (!envelope.from_sentinel()) {
      const auto path = return_paths_.find(KeyOf(envelope.to()));
      if (path != return_paths_.end() && incoming_.at(path->second).call->Write(bytes)) return;
    }
    for (const auto& [serial, member] : listeners_) {
      if (!send.to_sentinel && member == KeyOf(envelope.to()))
        incoming_.at(serial).call->Write(bytes);
    }
    Link* link = LinkTo(envelope.to(), send.to_sentinel ? std::string() : envelope.group());
    if (link != nullptr) link->Send(std::move(bytes), options_.login(send));
  }

  void ReviewCallers() {
    for (auto entry = incoming_.begin(); entry != incoming_.end();) {
      const auto& [serial, stream] = *entry++;
      if (!stream.admitted_as) continue;
      Caller caller = stream.caller;
      caller.admitted = true;
      v1::Envelope envelope;
      envelope.set_from_sentinel(stream.admitted_as->first);
      envelope.set_group(stream.admitted_as->second);
      Admit(serial, caller, envelope);
    }
  }

 private:
  struct Incoming {
    Caller caller;
    std::unique_ptr<RpcCall> call;
    MonoTime opened_at;
    // (from_sentinel, group) of the last envelope admitted.
    std::optional<std::pair<bool, std::string>> admitted_as;
    bool only_listens = false;
    PeerKey sender;
  };

  static PeerKey KeyOf(const v1::Address& address, const std::string& group = {}) {
    return {address.host(), address.control_port(), group};
  }

  Link* LinkTo(const v1::Address& to, const std::string& group) {
    const PeerKey key = KeyOf(to, group);
    if (const auto found = links_.find(key); found != links_.end()) return &found->second;
    if (links_.size() >= kMaxLinks || to.host().empty() || key.port > UINT16_MAX) return nullptr;
    const auto on_answer = [this](const std::string& bytes, const std::string& peer_ip) {
      // This peer never logged in to us, so it must not speak as a sentinel.
      v1::Envelope envelope;
      if (Decode(bytes, peer_ip, envelope) && !envelope.from_sentinel()) {
        options_.on_envelope(envelope);
      }
    };
    const auto on_failure = [this, to, group](Link::Failure failure, const std::string& reason) {
      if (!options_.on_failure) return;
      options_.on_failure({.to = to,
                           .group = group,
                           .refused = failure == Link::Failure::kLoginRefused,
                           .reason = reason,
                           .port_closed = failure == Link::Failure::kPortClosed});
    };
    return &links_.try_emplace(key, reactor_, rpc_, key.host, key.port, on_answer, on_failure)
                .first->second;
  }

  bool MayListen(const Caller& caller) const {
    return options_.may_listen && options_.may_listen(caller);
  }

  Status Screen(const Caller& caller) const {
    if (MayListen(caller)) return Ok();
    return options_.screen ? options_.screen(caller) : options_.admit(caller, v1::Envelope());
  }

  void Accept(const Caller& caller, std::unique_ptr<RpcCall> call) {
    const uint64_t serial = ++accepted_;
    call->Read([this, serial](const std::string& bytes) { Receive(serial, bytes); },
               [this, serial](const RpcStatus&) { Drop(serial, {}); });
    incoming_[serial] = {caller, std::move(call), MonoClock::now()};
  }

  void Receive(uint64_t serial, const std::string& bytes) {
    Incoming& stream = incoming_.at(serial);
    v1::Envelope envelope;
    if (!Decode(bytes, stream.caller.host, envelope)) {
      return Drop(serial, {RpcStatus::kInvalidArgument, "that is not an Envelope"});
    }
    if (std::pair kind(envelope.from_sentinel(), envelope.group()); stream.admitted_as != kind) {
      if (!Admit(serial, stream.caller, envelope)) return;
      stream.admitted_as = std::move(kind);
    }
    const bool calls_back =
        options_.may_listen && envelope.body_case() == v1::Envelope::BODY_NOT_SET;
    if (stream.only_listens || calls_back)
      return AddListener(serial, envelope.from_id(), calls_back);
    if (PeerKey sender = KeyOf(envelope.from()); sender != stream.sender) {
      ForgetReturnPath(serial);
      stream.sender = std::move(sender);
      HurryLinksTo(stream.sender);
    }
    return_paths_[stream.sender] = serial;
    options_.on_envelope(envelope);
  }

  void AddListener(uint64_t serial, uint64_t claimed_id, bool calls_back) {
    const std::optional<v1::Envelope> call = options_.address_member(claimed_id);
    if (!call) return;
    listeners_[serial] = KeyOf(call->to());
    Link* link = calls_back ? nullptr : LinkTo(call->to(), call->group());
    // The pause keeps a listener from filling the link's queue.
    if (link == nullptr || link->last_used() + kCallBackInterval > MonoClock::now()) return;
    link->Send(call->SerializeAsString(), options_.login({*call}));
  }

  // Ends the stream if not.
  bool Admit(uint64_t serial, const Caller& caller, const v1::Envelope& envelope) {
    const Status admitted = options_.admit(caller, envelope);
    const bool only_listens = !admitted.ok() && !envelope.from_sentinel() && MayListen(caller);
    incoming_.at(serial).only_listens = only_listens;
    if (only_listens) ForgetReturnPath(serial);
    if (admitted.ok() || only_listens) return true;
    log::Verbose("Refused a control call from {}: {}", caller.host, admitted.message());
    Drop(serial, {RpcStatus::kUnauthenticated, std::string(admitted.message())});
    return false;
  }

  // A peer that opens a stream is back.
  void HurryLinksTo(const PeerKey& peer) {
    for (auto link = links_.lower_bound(peer);
         link != links_.end() && link->first.host == peer.host && link->first.port == peer.port;
         ++link) {
      link->second.Hurry();
    }
  }

  void ForgetReturnPath(uint64_t serial) {
    const auto path = return_paths_.find(incoming_.at(serial).sender);
    if (path != return_paths_.end() && path->second == serial) return_paths_.erase(path);
  }

  void Drop(uint64_t serial, RpcStatus status) {
    ForgetReturnPath(serial);
    incoming_.at(serial).call->Finish(std::move(status));
    incoming_.erase(serial);
    listeners_.erase(serial);
  }

  void Sweep() {
    const MonoTime now = MonoClock::now();
    std::erase_if(links_, [&](const auto& entry) {
      return now - entry.second.last_used() > kIdleLinkTimeout;
    });
    std::erase_if(incoming_, [&](const auto& entry) {
      return !entry.second.admitted_as && now - entry.second.opened_at > kAdmissionTimeout;
    });
  }

  Reactor& reactor_;
  TransportOptions options_;
  Rpc rpc_;
  std::map<PeerKey, Link> links_;
  std::map<uint64_t, Incoming> incoming_;
  std::map<PeerKey, uint64_t> return_paths_;  // The incoming stream that each peer last used.
  std::map<uint64_t, PeerKey> listeners_;     // The member that each of these streams claims to be.
  uint64_t accepted_ = 0;
  Timer sweep_;
};

Result<std::unique_ptr<Transport>> Transport::Open(Reactor& reactor, TransportOptions options) {
  if (options.port > UINT16_MAX) {
    return Error("the control port would be {}, which is no port; choose a port up to {}",
                 options.port, UINT16_MAX - kControlPortOffset);
  }
  std::unique_ptr<Transport> transport(new Transport());
  transport->streams_ = std::make_unique<Streams>(reactor, std::move(options));
  REDOUBT_TRY(transport->streams_->Listen().WithContext("control port"));
  return transport;
}

Transport::~Transport() = default;

void Transport::Send(const redoubt::Send& send) { streams_->Send(send); }

void Transport::ReviewCallers() { streams_->ReviewCallers(); }

Rpc& Transport::rpc() { return streams_->rpc(); }

}  // namespace redoubt
