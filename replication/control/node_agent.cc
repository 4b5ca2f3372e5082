#include "replication/control/node_agent.h"

#include "replication/control/durable_state.h"
#include "replication/control/node_role.h"
#include "replication/control/sentinel_directory.h"

namespace redoubt {
namespace {

constexpr Millis kSearchInterval{200};

}  // namespace

// Decides whom the node listens to, and keeps the sentinels informed. NodeRole does the rest.
class NodeAgent::Machine {
 public:
  Machine(MonoTime now, AgentConfig config, const v1::NodeState& stored)
      : config_(std::move(config)),
        endpoint_(now, config_.address, false, config_.seed),
        durable_(endpoint_, stored),
        initial_state_(durable_.state()),
        sentinels_(endpoint_),
        maps_(endpoint_, durable_),
        role_(endpoint_, durable_, maps_, !config_.sentinels.empty()) {}

  template <typename Event>
  agent::Effects Handle(MonoTime now, const Event& event) {
    endpoint_.Advance(now);
    endpoint_.ForgetWakeUps();
    Take(event);
    role_.Step(sentinels_.leader());
    Announce();
    AnnounceMove();
    return endpoint_.TakeEffects();
  }

  const v1::NodeState& initial_state() const { return initial_state_; }
  MonoTime wake_at() const { return endpoint_.wake_at(); }
  const Assignment& assignment() const { return role_.assignment(); }

 private:
  using Superseded = google::protobuf::RepeatedField<uint64_t>;

  void Take(agent::Tick) {}
  void Take(const DataReport& report) { role_.OnReport(report); }
  void Take(agent::Saved saved) { durable_.OnSaved(saved.serial); }
  void Take(agent::Leave leave) { role_.OnLeave(leave.timeout); }

  void Take(const v1::Envelope& envelope) {
    if (envelope.format() > kProtocolFormat || envelope.from_id() == 0) return;
    if (envelope.has_ping()) return OnPing(envelope);
    if (envelope.has_fence()) {
      Consider(envelope, envelope.fence().group(), envelope.fence().supersedes());
    }
    if (!IsOurs(envelope)) return;
    switch (envelope.body_case()) {
      case v1::Envelope::kFence:
        sentinels_.OnCall(envelope, true);
        return role_.OnFence(envelope.from(), envelope.fence());
      case v1::Envelope::kStepAside:
        sentinels_.OnCall(envelope, true);
        return role_.OnStepAside(envelope.step_aside());
      case v1::Envelope::kLeaseRequest:
        Consider(envelope, envelope.lease_request().group(), {});
        return role_.OnLeaseRequest(envelope);
      case v1::Envelope::kLeaseGrant:
        return role_.OnLeaseGrant(envelope);
      case v1::Envelope::kLeaseRefusal:
        return Consider(envelope, envelope.lease_refusal().group(), {});
      case v1::Envelope::kShardMap:
        return maps_.Learn(envelope.shard_map());
      case v1::Envelope::kMapRequest:
        *endpoint_.ToSentinel(envelope.from(), group_name()).mutable_shard_map() = maps_.latest();
        return;
      default:
        return;
    }
  }

  void OnPing(const v1::Envelope& envelope) {
    const v1::Ping& ping = envelope.ping();
    Consider(envelope, ping.group(), ping.supersedes());
    const v1::Group& group = role_.group();
    const bool our_group = group_name().empty() || group_name() == envelope.group();
    if (our_group) sentinels_.OnCall(envelope, ping.from_leader());
    if (IsOurs(envelope)) {
      durable_.RememberSentinel(envelope.from());
      if (ping.epoch() == group.epoch() && ping.version() == group.version()) role_.Confirm();
    }

    v1::NodeStatus& status = SendStatus(envelope.from(), envelope.group());
    *status.mutable_pinged_at() = envelope.to();
    status.set_pinged_version(ping.version());
    if (!our_group) return status.set_belongs_to(group_name());
    if (ping.wants_introductions()) sentinels_.Introduce(status);
    if (IsOurs(envelope) ? IsLater(group, ping.epoch(), ping.version())
                         : Contains(ping.supersedes(), endpoint_.ensemble())) {
      *status.mutable_group() = group;
    }
  }

  // Takes up a committed copy of the group, if its ensemble is entitled to this node.
  void Consider(const v1::Envelope& envelope, const v1::Group& group,
                const Superseded& superseded) {
    if (group.epoch() == 0 || envelope.ensemble() == 0 || group.name() != envelope.group()) return;
    if (!IsOurs(envelope)) {
      const uint64_t own = endpoint_.ensemble();
      const bool free = own == 0 || Contains(superseded, own);
      const bool named = group_name().empty() || group_name() == group.name();
      // A copy from before its release must not bind it again.
      const bool stale = own == 0 && envelope.ensemble() == last_ensemble_ &&
                         group.name() == role_.group().name() &&
                         group.epoch() <= role_.group().epoch();
      if (!free || !named || stale || group.removed() ||
          FindMember(group, endpoint_.id()) == nullptr) {
        return;
      }
    }
    last_ensemble_ = envelope.ensemble();
    role_.Learn(envelope.ensemble(), group);
  }

  bool IsOurs(const v1::Envelope& envelope) const {
    return endpoint_.ensemble() != 0 && envelope.ensemble() == endpoint_.ensemble() &&
           envelope.group() == role_.group().name();
  }

  const std::string& group_name() const {
    return endpoint_.ensemble() != 0 ? role_.group().name() : config_.group;
  }

  // Tells the sentinels of a new role at once, and looks for them while no leader calls.
  void Announce() {
    const v1::NodeStatus::Role role = role_.reported_role();
    if (std::exchange(announced_role_, role) != role) {
      for (const v1::Address& sentinel : sentinels_.Addresses()) SendStatus(sentinel, group_name());
      search_at_ = kLongAgo;
    }
    const bool released = endpoint_.ensemble() == 0 && last_ensemble_ != 0;
    if (sentinels_.leader() != nullptr || (released && config_.sentinels.empty()) ||
        !endpoint_.Beat(search_at_, kSearchInterval)) {
      return;
    }
    for (const v1::Address& sentinel : config_.sentinels) SendStatus(sentinel, group_name());
    for (const v1::Address& sentinel : durable_.state().sentinels()) {
      if (!ContainsAddress(config_.sentinels, sentinel)) SendStatus(sentinel, group_name());
    }
  }

  // Clients may be waiting for the end of the move, so this does not wait for a ping.
  void AnnounceMove() {
    const v1::ShardStatus::Progress progress = role_.move_progress();
    const std::pair stage(progress.move(), progress.stage());
    if (sentinels_.leader() != nullptr && std::exchange(announced_stage_, stage) != stage) {
      SendStatus(*sentinels_.leader(), group_name());
    }
  }

  v1::NodeStatus& SendStatus(const v1::Address& to, const std::string& group) {
    v1::NodeStatus& status = *endpoint_.ToSentinel(to, group).mutable_status();
    status.set_serial(++status_serial_);
    status.set_has_sentinels(!config_.sentinels.empty());
    if (!config_.run_id.empty()) status.set_run_id(config_.run_id);
    role_.Describe(status);
    return status;
  }

  const AgentConfig config_;
  agent::AgentEndpoint endpoint_;
  agent::DurableState durable_;
  const v1::NodeState initial_state_;
  agent::SentinelDirectory sentinels_;
  agent::MapKeeper maps_;
  agent::NodeRole role_;
  uint64_t last_ensemble_ = 0;
  uint64_t status_serial_ = 0;
  v1::NodeStatus::Role announced_role_ = v1::NodeStatus::ROLE_WAITING;
  std::pair<uint64_t, v1::ShardStatus::Stage> announced_stage_{};
  MonoTime search_at_ = kLongAgo;
};

NodeAgent::NodeAgent(MonoTime now, AgentConfig config, const v1::NodeState& stored)
    : machine_(std::make_unique<Machine>(now, std::move(config), stored)) {}

NodeAgent::~NodeAgent() = default;

const v1::NodeState& NodeAgent::InitialState() const { return machine_->initial_state(); }

agent::Effects NodeAgent::On(MonoTime now, agent::Tick tick) { return machine_->Handle(now, tick); }

agent::Effects NodeAgent::On(MonoTime now, const v1::Envelope& envelope) {
  return machine_->Handle(now, envelope);
}

agent::Effects NodeAgent::On(MonoTime now, const DataReport& report) {
  return machine_->Handle(now, report);
}

agent::Effects NodeAgent::On(MonoTime now, agent::Saved saved) {
  return machine_->Handle(now, saved);
}

agent::Effects NodeAgent::On(MonoTime now, agent::Leave leave) {
  return machine_->Handle(now, leave);
}

MonoTime NodeAgent::wake_at() const { return machine_->wake_at(); }

const Assignment& NodeAgent::assignment() const { return machine_->assignment(); }

}  // namespace redoubt
