#include "replication/agent/node_agent.h"

#include "replication/agent/durable_state.h"
#include "replication/agent/exit_notice.h"
#include "replication/agent/node_role.h"
#include "replication/agent/sentinel_directory.h"

namespace redoubt {
namespace {

constexpr Millis kSearchInterval{200};
constexpr Millis kPauseNoticeTimeout{20};
constexpr Seconds kRememberRefusalsFor{3};

}  // namespace

// Decides whose messages the node accepts, and keeps the sentinels informed. NodeRole does the
// rest. Each event only records a fact. Every part then takes a step, and does whatever is due.
class NodeAgent::Machine {
 public:
  Machine(MonoTime now, AgentConfig config, const v1::NodeState& stored)
      : config_(std::move(config)),
        endpoint_(now, config_.address, false, config_.seed),
        durable_(endpoint_, stored, config_.origin),
        initial_state_(durable_.state()),
        sentinels_(endpoint_),
        maps_(endpoint_, durable_),
        role_(endpoint_, durable_, maps_, !config_.sentinels.empty()) {
    if (!config_.announced) endpoint_.MarkUnannounced();
  }

  template <typename Event>
  agent::Effects Handle(MonoTime now, const Event& event) {
    endpoint_.Advance(now);
    endpoint_.ForgetWakeUps();
    Take(event);
    if (exit_notice_) {
      exit_notice_->Step();
    } else {
      role_.Step(sentinels_);
      Announce();
      AnnounceMove();
      StepPause();
    }
    return endpoint_.TakeEffects();
  }

  const v1::NodeState& initial_state() const { return initial_state_; }
  MonoTime wake_at() const { return endpoint_.wake_at(); }
  const Assignment& assignment() const { return role_.assignment(); }
  const v1::Group& group() const { return role_.group(); }
  Epoch served_epoch() const { return role_.served_epoch(); }

 private:
  using Superseded = google::protobuf::RepeatedField<uint64_t>;

  void Take(agent::Tick) {}
  void Take(const DataReport& report) { role_.OnReport(report); }
  void Take(agent::Saved saved) { durable_.OnSaved(saved.serial); }
  void Take(agent::Renew) { role_.OnRenew(); }
  void Take(agent::Leave leave) { role_.OnLeave(leave.timeout); }
  void Take(agent::Exit) {
    exit_notice_.emplace(endpoint_, durable_, sentinels_, role_.group(), role_.served_epoch());
  }

  // A master warns the sentinels before a fork, so that they do not take its silence for a crash. A
  // replica gives no warning. If it stands still for long, it is dropped from the in-sync set and
  // added again, which is better than a master that waits for it.
  void Take(agent::Pause pause) {
    pausing_ = pause.begins && role_.serving();
    unaware_of_pause_ = pausing_ ? sentinels_.Addresses() : std::vector<v1::Address>();
    if (pause.begins) pause_by_ = endpoint_.now() + kPauseNoticeTimeout;
  }

  void Take(const agent::Refused& refusal) {
    std::erase_if(refusals_, [&](const auto& each) {
      return SameAddress(each.first, refusal.by) ||
             endpoint_.Since(each.second) > kRememberRefusalsFor;
    });
    refusals_.emplace_back(refusal.by, endpoint_.now());
  }

  void Take(const v1::Envelope& envelope) {
    if (envelope.format() > kProtocolFormat || envelope.from_id() == 0) return;
    if (exit_notice_) return TakeWhileExiting(envelope);
    if (envelope.has_ping()) return OnPing(envelope);
    if (envelope.has_fence()) {
      LearnIfEntitled(envelope, envelope.fence().group(), envelope.fence().supersedes());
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
        LearnIfEntitled(envelope, envelope.lease_request().group(), {});
        return role_.OnLeaseRequest(envelope);
      case v1::Envelope::kLeaseGrant:
        return role_.OnLeaseGrant(envelope);
      case v1::Envelope::kLeaseRefusal:
        return LearnIfEntitled(envelope, envelope.lease_refusal().group(), {});
      case v1::Envelope::kShardMap:
        return maps_.Learn(envelope.shard_map());
      case v1::Envelope::kMapRequest:
        *endpoint_.ToSentinel(envelope.from(), group_name()).mutable_shard_map() = maps_.latest();
        return;
      default:
        return;
    }
  }

  // The node has announced that it has stopped for good, so it grants no lease and takes no role.
  void TakeWhileExiting(const v1::Envelope& envelope) {
    if (!IsOurs(envelope) || !envelope.from_sentinel()) return;
    sentinels_.OnCall(envelope, false);
    if (envelope.has_farewell()) exit_notice_->OnAcknowledged();
  }

  void OnPing(const v1::Envelope& envelope) {
    const v1::Ping& ping = envelope.ping();
    LearnIfEntitled(envelope, ping.group(), ping.supersedes());
    const v1::Group& group = role_.group();
    const bool our_group = group_name().empty() || group_name() == envelope.group();
    if (our_group) sentinels_.OnCall(envelope, ping.from_leader());
    if (IsOurs(envelope)) {
      durable_.RememberSentinel(envelope.from());
      if (ping.epoch() == group.epoch() && ping.version() == group.version()) role_.Confirm();
      if (ping.knows_of_pause()) {
        std::erase_if(unaware_of_pause_,
                      [&](const v1::Address& each) { return SameAddress(each, envelope.from()); });
      }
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

  // Takes up a committed copy of the group, if the ensemble that sent it may manage this node.
  //
  // A node obeys one ensemble, to which it is "bound", since two could name two masters. It binds
  // to another only if it is unbound, or if the other was founded to replace (supersede) its own.
  void LearnIfEntitled(const v1::Envelope& envelope, const v1::Group& group,
                       const Superseded& superseded) {
    if (group.epoch() == 0 || envelope.ensemble() == 0 || group.name() != envelope.group()) return;
    if (!IsOurs(envelope)) {
      const uint64_t own = endpoint_.ensemble();
      const bool free = own == 0 || Contains(superseded, own);
      const bool named = group_name().empty() || group_name() == group.name();
      // After SENTINEL REMOVE, a delayed copy from before the removal must not bind it again.
      const bool stale = own == 0 && envelope.ensemble() == last_ensemble_ &&
                         group.name() == role_.group().name() &&
                         agent::EpochOf(group) <= role_.epoch();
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

  // Sends a status as soon as something changes that the sentinels may be waiting for. While no
  // leader pings this node, it also calls every sentinel that it knows of, so that they find it.
  void Announce() {
    const std::tuple news(role_.reported_role(), role_.sync_pending(), pausing_,
                          role_.ended_epoch());
    if (std::exchange(announced_, news) != news) {
      for (const v1::Address& sentinel : sentinels_.Addresses()) SendStatus(sentinel, group_name());
      search_at_ = kLongAgo;
    }
    const bool was_removed = endpoint_.ensemble() == 0 && last_ensemble_ != 0;
    if (sentinels_.leader() != nullptr || (was_removed && config_.sentinels.empty()) ||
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

  void StepPause() {
    if (!pause_by_ || !(unaware_of_pause_.empty() || endpoint_.Due(*pause_by_))) return;
    pause_by_.reset();
    endpoint_.Emit(agent::MayPause{});
  }

  v1::NodeStatus& SendStatus(const v1::Address& to, const std::string& group) {
    v1::NodeStatus& status = *endpoint_.ToSentinel(to, group).mutable_status();
    status.set_serial(++status_serial_);
    status.set_features(config_.features.bits());
    status.set_has_sentinels(!config_.sentinels.empty());
    if (!config_.run_id.empty()) status.set_run_id(config_.run_id);
    status.set_pausing(pausing_);
    for (const auto& [address, at] : refusals_) {
      if (endpoint_.Since(at) <= kRememberRefusalsFor) *status.add_refused_by() = address;
    }
    role_.Describe(status);
    return status;
  }

  const AgentConfig config_;
  agent::AgentEndpoint endpoint_;
  agent::DurableState durable_;
  const v1::NodeState initial_state_;
  agent::SentinelDirectory sentinels_;
  agent::SlotMapStore maps_;
  agent::NodeRole role_;
  uint64_t last_ensemble_ = 0;
  uint64_t status_serial_ = 0;
  std::tuple<v1::NodeStatus::Role, bool, bool, Epoch> announced_{};
  std::pair<uint64_t, v1::ShardStatus::Stage> announced_stage_{};
  MonoTime search_at_ = kLongAgo;
  std::vector<std::pair<v1::Address, MonoTime>> refusals_;
  bool pausing_ = false;
  std::vector<v1::Address> unaware_of_pause_;
  std::optional<MonoTime> pause_by_;  // Set until MayPause has been emitted.
  std::optional<agent::ExitNotice> exit_notice_;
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

agent::Effects NodeAgent::On(MonoTime now, agent::Renew renew) {
  return machine_->Handle(now, renew);
}

agent::Effects NodeAgent::On(MonoTime now, agent::Leave leave) {
  return machine_->Handle(now, leave);
}

agent::Effects NodeAgent::On(MonoTime now, agent::Exit exit) { return machine_->Handle(now, exit); }

agent::Effects NodeAgent::On(MonoTime now, agent::Pause pause) {
  return machine_->Handle(now, pause);
}

agent::Effects NodeAgent::On(MonoTime now, const agent::Refused& refusal) {
  return machine_->Handle(now, refusal);
}

MonoTime NodeAgent::wake_at() const { return machine_->wake_at(); }

const Assignment& NodeAgent::assignment() const { return machine_->assignment(); }

const v1::Group& NodeAgent::group() const { return machine_->group(); }

Epoch NodeAgent::served_epoch() const { return machine_->served_epoch(); }

}  // namespace redoubt
