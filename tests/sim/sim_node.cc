#include "tests/sim/sim_node.h"

#include "proto/model/endpoint.h"

namespace redoubt::sim {

void SimNode::Start() {
  if (running()) return;
  MarkStarted();
  exiting_ = false;
  fork_takes_ = {};
  disk_begins_at_ = disk_free_at_ = {};
  DataPlane::Setup setup{.data = disk_.data,
                         .intact = disk_.intact,
                         .restarted = ++starts_ > 1,
                         .replicaof = config.replicaof,
                         .backlog = config.backlog,
                         .slot_oracle = config.slot_oracle};
  loaded_ = false;
  setup.connect = [this](Host& source, const auto& link) { Connect(source, link); };
  setup.renew = [this] { After(world().UpTo(Micros(200)), [this] { Feed(agent::Renew{}); }); };
  setup.report = [this, vouched_for = disk_.vouches_for](DataReport report) {
    // The mark stays on the disk for as long as the data is loading.
    if (!std::exchange(loaded_, true)) disk_.intact = false;
    report.priority = config.priority;
    report.zone = config.zone;
    report.min_replicas = config.min_replicas;
    report.disk_failed = config.disk_failed;
    report.intact_incarnation = Incarnation(vouched_for);
    After({}, [this, report = std::move(report)] { Feed(report); });
  };
  if (!config.stock) {
    config.agent.seed = world().random().Next();
    config.agent.origin = std::exchange(origin, StateOrigin::kSameBoot);
    agent_ = std::make_unique<NodeAgent>(Clock(), config.agent, disk_.state);
    disk_.state = agent_->InitialState();
    if (!setup.intact) lineage_.clear();
    lineage_.push_back(disk_.state.incarnation());
    ArmTimer();
  }
  world().Trace(name(), "starts as {:016x} with {} writes{}", id(), setup.data.history.size(),
                setup.intact ? ", intact" : "");
  plane_ = std::make_unique<DataPlane>(*this, oracle_, std::move(setup),
                                       agent_ != nullptr ? agent_->assignment() : Assignment{});
}

void SimNode::Kill() {
  if (!running()) return;
  disk_ = Image();
  plane_->Die();
  for (const auto& socket : std::exchange(sockets_, {})) {
    if (const auto link = socket.lock()) link->Close(Link::kSource);
  }
  // An heir that dies between loading its data and noting whose heir it is can no longer prove it.
  if (loaded_ && !disk_.state.may_be_heir_of().empty()) lineage_.clear();
  if (on_death && agent_ != nullptr && !powered_off()) {
    v1::Stopped stopped;
    *stopped.mutable_process() = MakeProcess(id(), agent_->assignment().self.incarnation.value());
    stopped.set_served_epoch(agent_->served_epoch().value());
    on_death(stopped);
  }
  Host::Kill();
  plane_.reset();
  agent_.reset();
}

void SimNode::Wipe() {
  Kill();
  world().Trace(name(), "loses its directory");
  disk_ = {};
  // Without `sentinels` it starts as a standalone server, whose reads promise nothing.
  if (config.agent.sentinels.empty()) oracle_.OnRestored(name());
}

void SimNode::Terminate() {
  world().Trace(name(), "gets SIGTERM");
  After({}, [this] { Feed(agent::Leave{Seconds(2)}); });
}

void SimNode::Fork(Duration duration) {
  After({}, [this, duration] {
    if (exiting_ || std::exchange(fork_takes_, duration) != Duration::zero()) return;
    Feed(agent::Pause{true});
  });
}

void SimNode::Exit() {
  if (config.disk_failed && config.persistence != Persistence::kNone) return;  // It cannot save.
  if (std::exchange(exiting_, true)) return;
  if (loaded_ && config.persistence != Persistence::kNone) {
    disk_ = {disk_.state, plane_->data(), true, disk_.state.incarnation()};
  }
  plane_->Die();
  plane_->BeBusy(std::chrono::hours(1));
  Feed(agent::Exit{});
}

SimNode::Disk SimNode::Image() const {
  if (!running() || !loaded_ || config.persistence != Persistence::kAlways) return disk_;
  return {disk_.state, plane_->data(), true, disk_.state.incarnation()};
}

void SimNode::Restore(Disk image, StateOrigin as) {
  world().Trace(name(), "gets an image with {} writes", image.data.history.size());
  disk_ = std::move(image);
  origin = as;
  oracle_.OnRestored(name());
  lineage_.clear();
}

void SimNode::Snapshot() {
  if (running() && loaded_ && !exiting_ && config.persistence != Persistence::kNone)
    disk_.data = plane_->data();
}

template <typename Event>
void SimNode::Feed(const Event& event) {
  if (agent_ == nullptr) return;
  for (agent::Effect& effect : agent_->On(Clock(), event)) CarryOut(effect);
  ArmTimer();
}

void SimNode::CarryOut(agent::Effect& effect) {
  if (auto* send = std::get_if<Send>(&effect)) {
    world().Transmit(*this, std::move(*send));
  } else if (const auto* lease = std::get_if<Lease>(&effect)) {
    plane_->SetLease(*lease);
  } else if (const auto* assignment = std::get_if<Assignment>(&effect)) {
    plane_->Assign(*assignment);
  } else if (auto* save = std::get_if<agent::Save>(&effect)) {
    if (state_disk_hangs) return;
    // As in the real driver, saves that pile up behind a slow one are done as one.
    if (disk_begins_at_ <= world().now()) {
      disk_begins_at_ = std::max(disk_free_at_, world().now());
      disk_free_at_ = disk_begins_at_ + world().Around(world().weather().fsync);
    }
    After(disk_free_at_ - world().now(), [this, saved = std::move(*save)] {
      disk_.state = saved.state;
      Feed(agent::Saved{saved.serial});
    });
  } else if (const auto* line = std::get_if<LogLine>(&effect)) {
    world().Trace(name(), "{}", line->text);
  } else if (std::holds_alternative<agent::MayPause>(effect)) {
    After({}, [this] {
      Freeze(std::exchange(fork_takes_, {}));
      After({}, [this] { Feed(agent::Pause{false}); });
    });
  } else if (std::holds_alternative<agent::Exited>(effect)) {
    After({}, [this] { Kill(); });
  } else {
    After(world().UpTo(Millis(5)), [this] { Exit(); });
  }
}

// The other end belongs to whichever process is running there when the first frame arrives.
void SimNode::Connect(Host& source, const std::shared_ptr<Link>& link) {
  auto& node = static_cast<SimNode&>(source);
  link->Listen(Link::kSource, [&node, start = uint64_t{0}](const auto& self, Frame frame) mutable {
    if (start == 0) start = node.starts_;
    if (!node.running() || start != node.starts_) return self->Close(Link::kSource);
    if (frame.kind == Frame::Kind::kPsync) {
      std::erase_if(node.sockets_, [](const auto& socket) { return socket.expired(); });
      node.sockets_.push_back(self);
    }
    node.After({}, [&node, self, frame = std::move(frame)] { node.plane_->Accept(self, frame); });
  });
}

std::shared_ptr<Command> SimNode::Submit(WriteId write, uint16_t slot) {
  auto command = std::make_shared<Command>(Command{.write = write, .slot = slot});
  if (!running()) command->outcome = Outcome::kDisconnected;
  After({}, [this, command] { plane_->Submit(command); });
  return command;
}

sentinel::ServerInfo SimNode::Serve(const std::vector<std::vector<std::string>>& commands) {
  for (const std::vector<std::string>& command : commands) {
    REDOUBT_CHECK(config.stock);
    if (command[0] == "REPLICAOF") plane_->ReplicaOf(HostPort{command[1], 6379});
    if (command[1] == "PAUSE" || command[1] == "UNPAUSE")
      plane_->PauseWrites(command[1] == "PAUSE");
  }
  const DataReport report = plane_->Describe();
  sentinel::ServerInfo info{
      .is_redoubt = !config.stock, .link_up = report.link_up, .offset = report.offset};
  if (report.following) info.following = MakeAddress(report.following->host, 6379);
  for (const DataReport::Link& link : report.links) {
    info.replicas.push_back(MakeAddress(link.address.host, link.address.port));
  }
  return info;
}

bool SimNode::Has(WriteId write) const {
  return running() && Contains(plane_->data().history, write);
}

bool SimNode::KeepsDataOf(uint64_t incarnation) const {
  return (running() || disk_.intact) && Contains(lineage_, incarnation);
}

}  // namespace redoubt::sim
