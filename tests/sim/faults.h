// The faults of one storm. Each strikes a victim, and undoes itself after a while or when the storm
// ends.
//
// They keep within the assumptions of the promises in docs/failover.md, except that the in-sync
// nodes may all lose their data, which the oracle notices and forgives.
#pragma once

#include "tests/sim/cluster.h"

namespace redoubt::sim {

template <typename T>
T OneOf(Random& random, std::initializer_list<T> choices) {
  return choices.begin()[random.Below(choices.size())];
}

template <typename Range>
auto& AnyOf(Random& random, Range& range) {
  return range[random.Below(range.size())];
}

class Faults {
 public:
  // Each seed uses only some kinds of fault, which reaches corners that an even mix seldom does.
  Faults(Cluster& cluster, const ClusterOptions& options, bool reckless);

  void Begin(Duration ends_at) { ends_at_ = ends_at; }
  void Strike(SimNode& victim);
  void OnSend(const v1::Envelope& envelope);

  // Its faults are so mild that every node is always up to the sentinels. Only then may a node come
  // back with an old image that claims to be intact, so the weather must be mild too.
  bool mild() const { return mild_; }
  // Its faults are those that give hints, and the weather must be fair. A failover is then over
  // long before `down-after`, so that only the lease keeps the old master and the new one apart.
  bool hasty() const { return hasty_; }
  // Some node has run on a directory other than its own, so the group may need an operator's force.
  bool replaced_a_directory() const { return replaced_a_directory_; }

 private:
  using Fault = void (Faults::*)(SimNode& victim);

  template <typename T>
  T Pick(std::initializer_list<T> choices) {
    return OneOf(world_.random(), choices);
  }
  Duration AWhile();
  void Later(Task undo, Duration at_least = {});
  void Restart(Host& host);
  void CutFor(const Host& from, const Host& to, Plane plane, Duration delay);
  SimSentinel& AnySentinel();
  SimSentinel& SomeSentinel();
  bool MayLoseSentinelState();
  // Cuts the original off with some others, and runs the impostor beside the rest.
  void RunImpostor(Host& original, Host& impostor, double company);
  v1::Command CommandFor(const SimNode& node) const;

  void KillNode(SimNode& victim);
  void WipeNode(SimNode& victim);
  void TerminateNode(SimNode& victim);
  void FreezeNode(SimNode& victim);
  void PauseNodeBriefly(SimNode& victim);
  void ForkSlowly(SimNode& victim);
  void OccupyReactor(SimNode& victim);
  void BreakLinks(SimNode& victim);
  void FillDisk(SimNode& victim);
  void RestoreOldImage(SimNode& victim);
  void ImpersonateNode(SimNode& victim);
  void IsolateNode(SimNode& victim);
  void HideFromSentinels(SimNode& victim);
  void CutOneWay(SimNode& victim);
  void BlockPort(SimNode& victim);
  void RejectCallers(SimNode& victim);
  void MoveAddress(SimNode& victim);
  void RefuseOnce(SimNode& victim);
  void Split(SimNode& victim);
  void KillSentinel(SimNode& victim);
  void KillMostSentinels(SimNode& victim);
  void TerminateSentinel(SimNode& victim);
  void FreezeSentinel(SimNode& victim);
  void FreezeMostSentinels(SimNode& victim);
  void SpoilSentinelsDisk(SimNode& victim);
  void CloneSentinel(SimNode& victim);
  void SwitchOver(SimNode& victim);
  void ChangeSettings(SimNode& victim);
  void Meddle(SimNode& victim);

  Cluster& cluster_;
  World& world_;
  const ClusterOptions& options_;
  const bool mild_;
  const bool hasty_ = !mild_ && world_.Chance(0.15);
  std::vector<Fault> chosen_;
  Duration ends_at_{};
  std::map<const SimNode*, SimNode::Disk> images_;
  const SimNode* block_clone_ = nullptr;
  const SimNode* intact_clone_ = nullptr;
  bool impersonated_ = false;  // The promises bear one such mistake at a time.
  bool replaced_a_directory_ = false;
  bool asked_for_async_ = false;
  std::vector<std::pair<const SimSentinel*, uint64_t>> sync_requests_;
};

}  // namespace redoubt::sim
