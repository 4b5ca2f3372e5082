// A node: the production agent, a modelled reactor, and a disk.
#pragma once

#include "replication/agent/node_agent.h"
#include "sentinel/protocol/effects.h"
#include "tests/sim/data_plane.h"

namespace redoubt::sim {

enum class Persistence {
  kNone,
  kSnapshots,  // When asked, and at a clean shutdown.
  kAlways,     // `appendfsync always`.
};

class SimNode : public Host {
 public:
  // Takes effect at the next start, except for those from `priority` on.
  struct Config {
    AgentConfig agent;
    std::optional<HostPort> replicaof;
    Persistence persistence = Persistence::kNone;
    size_t backlog = 1000;
    SlotOracle* slot_oracle = nullptr;  // Given for `cluster-enabled`.
    bool stock = false;                 // A Redis server: no agent, and no control port.
    uint32_t priority = 100;
    std::string zone;
    size_t min_replicas = 0;
    bool disk_failed = false;
  };

  struct Disk {
    v1::NodeState state;
    Data data;
    bool intact = false;
    uint64_t vouches_for = 0;  // With `intact`: an incarnation.
  };

  SimNode(World& world, Oracle& oracle, std::string name)
      : Host(world, std::move(name), 6379), oracle_(oracle) {}

  void Start() override;
  void Kill() override;
  void Wipe() override;
  void Terminate() override;
  // A fork that stops every thread for that long.
  void Fork(Duration duration);
  void Snapshot();
  // What a copy of its directory would hold now.
  Disk Image() const;
  // Only while it is not running. `as` is kCopy, or kSameFile for a copy of the disk's blocks.
  void Restore(Disk image, StateOrigin as);
  void CopyDirectoryOf(const SimNode& other) { Restore(other.Image(), StateOrigin::kCopy); }

  std::shared_ptr<Command> Submit(WriteId write, uint16_t slot = 0);
  // What a sentinel's RESP connection would do and see.
  sentinel::ServerInfo Serve(const std::vector<std::vector<std::string>>& commands);

  // Null while it is not running.
  DataPlane* plane() const { return plane_.get(); }
  bool serving() const { return plane_ != nullptr && plane_->serving(); }
  bool Has(WriteId write) const;
  uint64_t id() const { return disk_.state.id(); }
  bool KeepsDataOf(uint64_t incarnation) const;
  // P2 counts on no node at whose address another answers.
  void CountAsLost() { lineage_.clear(); }

  Config config;
  bool state_disk_hangs = false;
  std::function<void(const v1::Stopped&)> on_death;  // For a witness on its host.

 private:
  void Receive(const v1::Envelope& envelope) override { Feed(envelope); }
  void Tick() override { Feed(agent::Tick{}); }
  MonoTime WakeAt() const override { return agent_->wake_at(); }

  template <typename Event>
  void Feed(const Event& event);
  void CarryOut(agent::Effect& effect);
  void Connect(Host& source, const std::shared_ptr<Link>& link);
  void Exit();

  Oracle& oracle_;
  Disk disk_;
  std::unique_ptr<NodeAgent> agent_;
  std::unique_ptr<DataPlane> plane_;
  std::vector<std::weak_ptr<Link>> sockets_;  // Even those that the reactor has not seen yet.
  std::vector<uint64_t> lineage_;             // The incarnations whose data has never been lost.
  uint64_t starts_ = 0;
  Duration disk_begins_at_{};  // The last save.
  Duration disk_free_at_{};
  Duration fork_takes_{};
  bool loaded_ = false;
  bool exiting_ = false;
};

}  // namespace redoubt::sim
