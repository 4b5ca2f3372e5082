#include "sentinel/protocol/groups/groups.h"

#include <set>

#include "common/check.h"
#include "sentinel/protocol/groups/adoption.h"
#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

// A node has shown the leader a later version of the group than the record has. There are two
// possible causes. Either this sentinel no longer leads, and then nothing that it proposes will be
// committed. Or the record was restored from old files, and its in-sync set cannot be trusted, so
// the group fails over without one. Other nodes may know of still later epochs, so the new epoch
// skips far ahead to be above them all.
v1::Group Outdated(const v1::Group& shown) {
  constexpr uint64_t kEpochsSkipped = 1000;
  if (shown.removed() || shown.has_stock_master()) return shown;
  return WithoutInSyncSet(shown, shown.epoch() + kEpochsSkipped, /*force=*/false);
}

}  // namespace

void Groups::Sync(const std::vector<v1::Monitor>& local) {
  // Epochs and versions mean nothing across ensembles.
  const uint64_t previous = std::exchange(ensemble_, endpoint_.ensemble());
  if (previous != 0 && previous != ensemble_) groups_.clear();
  const uint64_t term_led = consensus_.leading() ? endpoint_.state().term() : 0;
  if (std::exchange(term_led_, term_led) != term_led) {
    for (auto& [name, group] : groups_) group->controller.reset();
  }

  established_ = IsEstablished(consensus_.committed());
  for (auto& [name, group] : groups_) group->position.reset();
  const auto& recorded = consensus_.committed().monitors();
  for (int i = 0; i < recorded.size(); ++i) Sync(recorded[i], i);
  std::set<std::string_view> unrecorded;
  for (const v1::Monitor& entry : local) {
    const MonitoredGroup* group = Find(entry.name(), true);
    if (group != nullptr && group->position) continue;
    Sync(entry, std::nullopt);
    unrecorded.insert(entry.name());
  }
  std::erase_if(groups_, [&](const auto& entry) {
    if (entry.second->position || unrecorded.contains(entry.first)) return false;
    if (entry.second->visible) entry.second->events.Announce("-monitor");
    return true;
  });
  endpoint_.MarkChanged();
}

void Groups::Sync(const v1::Monitor& entry, std::optional<int> position) {
  std::unique_ptr<MonitoredGroup>& group = groups_[entry.name()];
  if (group == nullptr || (!group->visible && !entry.group().removed())) {
    std::vector<v1::Address> hints;
    for (const MonitorConfig& config : configured_) {
      // The config's addresses say nothing about a group that was removed and monitored anew.
      if (config.name != entry.name() || entry.past_epoch() != 0) continue;
      hints = config.known_replicas;
      hints.push_back(config.address);
    }
    group = std::make_unique<MonitoredGroup>(endpoint_, peers_, entry, std::move(hints));
  } else {
    group->monitor.SetEntry(entry);
  }

  const bool visible = !entry.group().removed();
  if (std::exchange(group->visible, visible) != visible) {
    const uint32_t quorum = entry.group().settings().quorum();
    group->events.Announce(visible ? "+monitor" : "-monitor",
                           visible ? fmt::format(" quorum {}", quorum) : "");
  }
  group->position = position;
  group->wake_at = kLongAgo;
  if (position && consensus_.leading() && !group->controller) {
    group->controller.emplace(endpoint_, group->monitor, group->events);
    group->monitor.PingNow();
  }
}

MonitoredGroup* Groups::Find(std::string_view name, bool even_removed) const {
  const auto found = groups_.find(name);
  const bool shown = found != groups_.end() && (even_removed || found->second->visible);
  return shown ? found->second.get() : nullptr;
}

MonitoredGroup* Groups::Guess(const v1::Address& node) const {
  for (const auto& [name, group] : groups_) {
    if (groups_.size() == 1 || group->monitor.FindCandidateAddress(node) != nullptr)
      return group.get();
  }
  return nullptr;
}

void Groups::StepMonitors(MonitoredGroup* only) {
  const bool introductions = consensus_.leader() == 0 || !established_;
  const Peer* leader = peers_.Find(consensus_.leader());
  const auto step = [&](MonitoredGroup& group) {
    group.wake_at = kNever;
    group.controller_stepped = false;
    WithTimers(group, [&] {
      group.monitor.Step(consensus_.leading(), leader, introductions);
      group.events.Step(consensus_.leading());
    });
  };
  if (only != nullptr) return step(*only);
  if (leader != nullptr) {
    for (const std::string& name : leader->hello.port_doubted()) Wake(name);
  }
  for (auto& [name, group] : groups_) {
    if (endpoint_.Due(group->wake_at)) step(*group);
  }
}

void Groups::Wake(std::string_view name) const {
  if (MonitoredGroup* group = Find(name, true)) group->wake_at = kLongAgo;
}

void Groups::WithTimers(MonitoredGroup& group, FunctionRef<void()> step) {
  const MonoTime others = endpoint_.wake_at();
  endpoint_.ForgetWakeUps();
  step();
  group.wake_at = std::min(group.wake_at, endpoint_.wake_at());
  endpoint_.Due(others);
}

std::optional<v1::Record> Groups::NextRecord(MonitoredGroup* only) {
  REDOUBT_CHECK(consensus_.CanPropose());
  std::optional<v1::Record> next;
  if (only != nullptr) {
    StepController(*only, next);
  } else {
    for (auto& [name, group] : groups_) StepController(*group, next);
  }
  return next;
}

void Groups::StepController(MonitoredGroup& group, std::optional<v1::Record>& next) {
  if (!group.controller || !group.position || std::exchange(group.controller_stepped, true)) return;
  const v1::Group& known = group.monitor.group();
  std::optional<v1::Group> changed;
  if (known.version() == consensus_.committed().monitors(*group.position).group().version()) {
    WithTimers(group, [&] { changed = group.controller->Step(); });
  } else {
    changed = Outdated(known);
  }
  const uint64_t features = peers_.FeaturesOfMajority(FeatureSet(known.sentinel_features())).bits();
  if (!changed && known.epoch() != 0 && !known.removed() && features != known.sentinel_features()) {
    changed = known;
  }
  if (changed) {
    changed->set_sentinel_features(features);
    // An epoch has at most one master, so only a new epoch can replace the one that was chosen.
    if (known.epoch() != 0 && known.has_master() && changed->epoch() == known.epoch()) {
      REDOUBT_CHECK(SameProcess(changed->master(), known.master()));
    }
    changed->set_version(known.version() + 1);
    if (!next) next = consensus_.committed();
    *next->mutable_monitors(*group.position)->mutable_group() = *std::move(changed);
  }
  if (group.waiting_for == group.controller->waiting_for()) return;
  const bool begins = std::exchange(group.waiting_for, group.controller->waiting_for()).empty();
  peers_.SendHelloNow();
  endpoint_.MarkChanged();
  if (group.waiting_for.empty()) return;
  endpoint_.Log(known.epoch() == 0 ? log::Level::kNotice : log::Level::kWarning,
                "Group {} is waiting for {}", known.name(), group.waiting_for);
  if (begins && known.epoch() != 0) group.events.Announce("-failover-abort-no-good-slave");
}

void Groups::ExcuseStall(Duration stall) {
  for (auto& [name, group] : groups_) group->monitor.ExcuseStall(stall);
}

const std::string* Groups::GroupOnlyOthersReach() const {
  for (const auto& [name, group] : groups_) {
    const GroupMonitor& monitor = group->monitor;
    const bool lost_master = monitor.MasterIsOutOfReach() && monitor.group().epoch() != 0;
    if (!group->visible || !(lost_master || monitor.refused())) continue;
    for (const v1::Voter& voter : consensus_.committed().voters()) {
      if (!peers_.IsUp(voter.id())) continue;
      const v1::Hello& hello = peers_.Find(voter.id())->hello;
      const auto about = [&](const v1::Hello::Down& down) {
        return down.group() == monitor.name();
      };
      if (!Contains(hello.refused(), name) &&
          (monitor.refused() || std::none_of(hello.down().begin(), hello.down().end(), about))) {
        return &name;
      }
    }
  }
  return nullptr;
}

bool Groups::Admitted() const {
  bool admitted = false;
  for (const auto& [name, group] : groups_) {
    const GroupMonitor& monitor = group->monitor;
    const NodeHealth* node = monitor.Find(monitor.NodeAt(monitor.entry().address()));
    if (node == nullptr || node->status.callers().empty()) continue;
    const auto& callers = node->status.callers();
    if (std::any_of(callers.begin(), callers.end(), [](const auto& c) { return c.ensemble(); })) {
      return false;
    }
    admitted = admitted || (node->ensemble == 0 && callers[0].id() == endpoint_.id());
  }
  return admitted;
}

bool Groups::OnlyStockMasters() const {
  bool any = false;
  for (const auto& [name, group] : groups_) {
    const CandidateAddress* candidate =
        group->monitor.FindCandidateAddress(group->monitor.entry().address());
    if (candidate == nullptr) continue;
    if (candidate->node != 0) return false;
    any = any || candidate->is_stock();
  }
  return any;
}

std::vector<uint64_t> Groups::ForeignEnsembles() const {
  std::vector<uint64_t> ensembles;
  for (const auto& [name, group] : groups_) {
    if (group->monitor.group().epoch() != 0) continue;
    for (const auto& [id, health] : group->monitor.nodes()) {
      if (!group->monitor.IsFree(health) && health.status.belongs_to().empty() &&
          !Contains(ensembles, health.ensemble)) {
        ensembles.push_back(health.ensemble);
      }
    }
  }
  return ensembles;
}

void Groups::Fill(v1::Hello& hello) const {
  for (const auto& [name, group] : groups_) {
    if (!group->visible) continue;
    if (group->monitor.refused()) hello.add_refused(name);
    group->monitor.Fill(hello, consensus_.leading());
    if (group->monitor.VotesDown()) {
      v1::Hello::Down& down = *hello.add_down();
      down.set_group(name);
      down.set_epoch(group->monitor.group().epoch());
    }
    if (group->controller && !group->waiting_for.empty()) {
      v1::Hello::Waiting& waiting = *hello.add_waiting();
      waiting.set_group(name);
      waiting.set_reason(group->waiting_for);
    }
  }
}

void Groups::AddProblems(std::vector<std::string>& problems) const {
  for (const auto& [name, group] : groups_) group->monitor.AddProblems(problems);
}

std::string Groups::WaitingFor(const MonitoredGroup& group) const {
  const GroupMonitor& monitor = group.monitor;
  if (group.controller) return group.waiting_for;
  if (const Peer* leader = peers_.Find(consensus_.leader())) {
    for (const v1::Hello::Waiting& waiting : leader->hello.waiting()) {
      if (waiting.group() == monitor.name()) return waiting.reason();
    }
    return {};
  }
  if (endpoint_.ensemble() == 0) {
    const NodeHealth* node = monitor.Find(monitor.NodeAt(monitor.entry().address()));
    if (node != nullptr && node->ensemble != 0) {
      return "the sentinels that its nodes are bound to; if those are gone for good, `redoubtctl "
             "refound`";
    }
    return "the sentinels to meet, through `sentinel peers` or the master";
  }
  if (consensus_.leading() || (monitor.group().has_master() && !monitor.master_down())) return {};
  return "a majority of the sentinels; if it is gone for good, `redoubtctl refound`";
}

GroupView Groups::View(const MonitoredGroup& group) const {
  GroupView view = group.events.View();
  view.waiting_for = WaitingFor(group);
  view.usable_sentinels = group.monitor.refused() || endpoint_.CannotSave() ? 0 : 1;
  for (const v1::Voter& voter : consensus_.stored().voters()) {
    if (!peers_.IsUp(voter.id())) continue;
    const v1::Hello& hello = peers_.Find(voter.id())->hello;
    if (!hello.cannot_save() && !Contains(hello.refused(), view.name)) ++view.usable_sentinels;
  }
  return view;
}

std::vector<GroupView> Groups::Views() const {
  std::vector<GroupView> views;
  for (const auto& [name, group] : groups_) {
    if (group->visible) views.push_back(View(*group));
  }
  return views;
}

}  // namespace redoubt::sentinel
