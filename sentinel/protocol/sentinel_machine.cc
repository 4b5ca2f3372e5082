#include "sentinel/protocol/sentinel_machine.h"

#include <deque>
#include <set>

#include "sentinel/protocol/consensus/relay.h"
#include "sentinel/protocol/consensus/voter_membership.h"
#include "sentinel/protocol/groups/edits.h"
#include "sentinel/protocol/local_monitors.h"
#include "sentinel/protocol/record.h"

namespace redoubt {

using namespace sentinel;

namespace {

// A tick that is this late means that the process stood still, with answers waiting to be read.
constexpr Millis kStall{100};
constexpr Seconds kStepDownAfter{1};
constexpr size_t kMaxProblemsShared = 8;
constexpr int kMaxSuperseded = 16;

}  // namespace

// Routes each event to the part that it concerns, and then lets the parts do what is due.
class SentinelMachine::Parts {
 public:
  Parts(MonoTime now, SentinelConfig config, const v1::SentinelState& stored)
      : config_(std::move(config)),
        endpoint_(now, config_.address, config_.seed, stored, config_.origin),
        peers_(endpoint_, config_.peers, config_.features),
        consensus_(endpoint_, peers_),
        membership_(endpoint_, peers_, consensus_),
        groups_(endpoint_, peers_, consensus_, config_.monitors),
        sharding_(endpoint_, peers_, consensus_, groups_),
        forwarder_(endpoint_, peers_, consensus_, groups_, sharding_),
        local_(endpoint_, consensus_, forwarder_, config_.monitors) {
    for (const MonitorConfig& each : config_.monitors) credentials_[each.name] = each.credentials;
    for (const v1::Voter& voter : consensus_.committed().voters()) voters_.insert(voter.id());
    Sync();
  }

  template <typename Event>
  Effects Handle(MonoTime now, const Event& event) {
    endpoint_.Advance(now);
    NoteStall();
    Scope scope = Take(event);
    if (endpoint_.now() >= endpoint_.wake_at()) scope = kEverything;
    Settle(scope);
    SendSavedReplies();
    endpoint_.Flush();
    if (consensus_.HasRetired() && !std::exchange(released_, true)) endpoint_.Emit(MayExit{});
    if (endpoint_.TakeChanged()) endpoint_.Emit(Changed{});
    return endpoint_.TakeEffects();
  }

  MonoTime wake_at() const { return endpoint_.wake_at(); }
  const v1::SentinelState& state() const { return endpoint_.state(); }

  Topology Describe() const {
    Topology topology{.id = endpoint_.id(),
                      .ensemble = endpoint_.ensemble(),
                      .term = endpoint_.state().term(),
                      .leader = consensus_.leader(),
                      .voters = static_cast<uint32_t>(consensus_.stored().voters_size()),
                      .groups = groups_.Views(),
                      .problems = Problems(),
                      .cluster = sharding_.View()};
    peers_.Describe(consensus_.leader(), topology);
    topology.sentinels.front().zone = config_.zone;
    return topology;
  }

  std::optional<GroupView> View(std::string_view name) const {
    const MonitoredGroup* group = groups_.Find(name);
    return group != nullptr ? std::optional(groups_.View(*group)) : std::nullopt;
  }

  v1::Credentials CredentialsFor(std::string_view name) const {
    v1::Credentials credentials;
    if (const auto found = credentials_.find(name); found != credentials_.end()) {
      credentials = found->second;
    }
    if (const MonitoredGroup* group = groups_.Find(name, true)) {
      credentials.MergeFrom(group->monitor.entry().credentials());
    }
    return credentials;
  }

 private:
  // The groups that an event may have affected. Most events concern one group or none, and stepping
  // a thousand groups for each would be too slow.
  struct Scope {
    bool all = false;
    MonitoredGroup* group = nullptr;
  };
  static constexpr Scope kEverything{true, nullptr};

  void NoteStall() {
    if (endpoint_.wake_at() == kNever) return;
    const Duration stall = endpoint_.Since(endpoint_.wake_at());
    if (stall <= kStall) return;
    endpoint_.ExcuseStall(stall);
    groups_.ExcuseStall(stall);
    endpoint_.Log(stall > 5 * kStall ? log::Level::kWarning : log::Level::kVerbose,
                  "This sentinel stood still for {} ms, which it holds against no node",
                  ToMillis(stall));
  }

  Scope Take(Tick) { return kEverything; }

  Scope Take(const Saved& saved) {
    endpoint_.OnSaved(saved);
    return kEverything;
  }

  Scope Take(Leave) {
    consensus_.Retire();
    return kEverything;
  }

  Scope Take(const v1::Envelope& envelope) {
    if (envelope.format() > kProtocolFormat || envelope.from_id() == 0) return {};
    if (!envelope.from_sentinel()) return TakeFromNode(envelope, nullptr);
    if (!peers_.OnEnvelope(envelope)) return {};
    for (const v1::Hello::Down& down : envelope.hello().down()) groups_.Wake(down.group());
    if (envelope.ensemble() == endpoint_.ensemble()) {
      for (const v1::Hello::Death& death : envelope.hello().deaths()) {
        Take(Died{death.group(), death.master()});
      }
    }
    if (envelope.has_hello()) return kEverything;
    if (envelope.has_relay()) return TakeRelayed(envelope);
    if (!envelope.has_forward() && !envelope.has_outcome()) {
      consensus_.OnEnvelope(envelope);
      return {};
    }
    if (envelope.ensemble() == endpoint_.ensemble()) forwarder_.OnEnvelope(envelope);
    return kEverything;
  }

  Scope TakeRelayed(const v1::Envelope& envelope) {
    const v1::Envelope& inner = envelope.relay().envelope();
    if (envelope.ensemble() != endpoint_.ensemble() || inner.from_sentinel()) return {};
    if (inner.from_id() != 0) return TakeFromNode(inner, &envelope.from());
    RelayToNode(endpoint_, inner);
    return {};
  }

  Scope TakeFromNode(const v1::Envelope& envelope, const v1::Address* relay) {
    MonitoredGroup* group = envelope.group().empty() ? groups_.Guess(envelope.from())
                                                     : groups_.Find(envelope.group(), true);
    if (group == nullptr) return {};
    if (relay == nullptr)
      RelayToLeader(endpoint_, peers_.Find(consensus_.leader()), group->monitor.group(), envelope);
    if (envelope.has_status()) {
      group->monitor.OnStatus(envelope, relay);
    } else if (group->controller && envelope.ensemble() == endpoint_.ensemble()) {
      group->controller->OnEnvelope(envelope);
    }
    if (envelope.ensemble() == endpoint_.ensemble()) sharding_.OnEnvelope(group->monitor, envelope);
    // The outcome of a command may be waiting for this status.
    if (forwarder_.awaits_master()) groups_.Wake(group->monitor.name());
    return forwarder_.awaits_master() ? kEverything : Scope{.group = group};
  }

  Scope Take(const Undelivered& failure) {
    MonitoredGroup* group = groups_.Find(failure.group);
    if (failure.group.empty()) peers_.OnUndelivered(failure);
    if (group != nullptr && failure.refused) group->monitor.OnRefused(failure.to);
    if (failure.port_closed && failure.group.empty()) consensus_.OnPortClosed(failure.to);
    if (failure.port_closed && group != nullptr) group->monitor.OnPortClosed(failure.to);
    return {.group = group};
  }

  Scope Take(const Died& died) {
    MonitoredGroup* group = groups_.Find(died.group);
    if (group != nullptr) group->monitor.OnDeath(died.master);
    groups_.Wake(died.group);
    return {.group = group};
  }

  Scope Take(const Probed& probed) {
    MonitoredGroup* group = groups_.Find(probed.group);
    if (group != nullptr) group->monitor.OnProbed(probed);
    return {.group = group};
  }

  Scope Take(const PortOpen& open) {
    MonitoredGroup* group = groups_.Find(open.group);
    if (group != nullptr) group->monitor.OnPortOpen(open.address);
    return {.group = group};
  }

  Scope Take(const Request& request) {
    const v1::Command& command = request.command;
    const auto reply = [this, id = request.id, name = command.group(),
                        adds = command.has_monitor()](std::string error) {
      if (adds && error.empty()) monitored_here_.insert(name);
      endpoint_.Emit(Reply{id, std::move(error)});
    };
    const bool known = groups_.Find(command.group()) != nullptr;
    const bool edits = command.has_monitor() || command.has_remove() || command.has_set();
    const bool pending = known && !FindMonitor(consensus_.stored().monitors(), command.group());
    if (!known) monitored_here_.erase(command.group());
    if (command.has_refound()) {
      ReplyWhenSaved(request.id, Refound());
    } else if (command.has_monitor() && known &&
               (local_.IsConfigured(command.group()) ||
                monitored_here_.contains(command.group()))) {
      reply(std::string(kDuplicatedMaster.text));
    } else if (edits && (endpoint_.ensemble() == 0 || (pending && consensus_.leader() == 0)) &&
               !ChangesAdoptedGroup(command)) {
      const Status edited = local_.Edit(command);
      if (command.has_monitor() && edited.ok()) monitored_here_.insert(command.group());
      ReplyWhenSaved(request.id, edited);
    } else if (!known && !command.has_monitor() && !command.group().empty() &&
               consensus_.leader() == 0) {
      reply(std::string(kNoSuchMaster.text));
    } else {
      forwarder_.Submit(command, reply);
    }
    return kEverything;
  }

  // Whether the command changes the settings of a group that other sentinels are known to manage.
  // Their record overrides whatever this one stores before it joins them, so its OK would be false.
  // Credentials are different, since it may need those in order to find the others at all.
  bool ChangesAdoptedGroup(const v1::Command& command) const {
    const MonitoredGroup* group = groups_.Find(command.group());
    if (group == nullptr || command.set().settings().ByteSizeLong() == 0) return false;
    return FindMonitor(endpoint_.state().inherited(), command.group()) != nullptr ||
           std::ranges::any_of(group->monitor.nodes(), [](const auto& each) {
             return each.second.ensemble != 0 && each.second.status.belongs_to().empty();
           });
  }

  // Replies to a change that only this sentinel stores, once the change is on its disk.
  void ReplyWhenSaved(uint64_t request, const Status& status) {
    if (!status.ok()) return endpoint_.Emit(Reply{request, std::string(status.message())});
    unsaved_requests_.emplace_back(endpoint_.Persist(), request);
  }

  void SendSavedReplies() {
    for (; !unsaved_requests_.empty(); unsaved_requests_.pop_front()) {
      const auto [ticket, request] = unsaved_requests_.front();
      if (endpoint_.IsSaved(ticket)) {
        endpoint_.Emit(Reply{request, ""});
      } else if (!endpoint_.save_error().empty()) {
        endpoint_.Emit(Reply{request,
                             "ERR The change holds for now, but this sentinel cannot save "
                             "it: " +
                                 endpoint_.save_error()});
      } else {
        return;
      }
    }
  }

  // Lets every part do what is due. A proposal or a commit can make more work due, so this repeats
  // until nothing changes.
  void Settle(Scope scope) {
    if (scope.all) endpoint_.ForgetWakeUps();
    consensus_.Step();
    if (scope.all) StepMembership();
    if (scope.all) StepDownIfNodesUnreachable();
    if (scope.all) SavePeriodically();
    do {
      if (Sync()) scope = kEverything;
      if (scope.all || scope.group != nullptr) groups_.StepMonitors(scope.group);
      if (scope.all) {
        local_.Step();
        forwarder_.Step();
      }
    } while ((consensus_.CanPropose() && ProposeNextRecord(scope)) || synced_ != Generation());
    peers_.Step(consensus_.leader() != 0, [&](v1::Hello& hello) { Fill(hello); });
  }

  void SavePeriodically() {
    const std::optional<Duration>& interval = config_.trial_save_interval;
    if (!interval || !endpoint_.Due(disk_tried_at_ + *interval)) return;
    disk_tried_at_ = endpoint_.now();
    endpoint_.Persist();
  }

  // Asks each part for a change to the record, and proposes the first that it gets. Operators'
  // commands come first. Returns whether it proposed one.
  bool ProposeNextRecord(Scope scope) {
    std::optional<v1::Record> next;
    if (scope.all) next = forwarder_.NextRecord();
    if (!next && synced_ != Generation()) return false;
    if (!next && (scope.all || scope.group != nullptr)) next = groups_.NextRecord(scope.group);
    if (!next && (scope.all || scope.group != nullptr)) next = sharding_.NextRecord();
    if (!next && scope.all) next = membership_.NextVoters();
    if (!next) return false;
    sharding_.Reconcile(*next);
    consensus_.Propose(*std::move(next));
    return true;
  }

  uint64_t Generation() const { return consensus_.generation() + local_.generation(); }

  // Brings the groups up to date with the record. Returns false if they already were.
  bool Sync() {
    if (std::exchange(synced_, Generation()) == Generation()) return false;
    groups_.Sync(local_.Pending());
    sharding_.Sync();
    AnnounceVoters();
    return true;
  }

  void AnnounceVoters() {
    const v1::Record& record = consensus_.committed();
    std::erase_if(voters_, [&](uint64_t id) { return FindVoter(record, id) == nullptr; });
    for (const v1::Voter& voter : record.voters()) {
      if (!voters_.insert(voter.id()).second || voter.id() == endpoint_.id()) continue;
      for (const v1::Monitor& monitor : record.monitors()) {
        if (monitor.group().removed()) continue;
        endpoint_.Announce("+sentinel", SentinelLabel(voter.id(), peers_.AddressOf(voter), monitor),
                           monitor.name());
      }
    }
  }

  void StepMembership() {
    membership_.NoteVoters();
    if (membership_.ShouldLeave()) {
      endpoint_.Log(log::Level::kNotice, "Leaving ensemble {} for another",
                    FormatId(endpoint_.ensemble()));
      local_.TakeBack();
      consensus_.Leave();
      peers_.SendHelloNow();
    } else if (endpoint_.ensemble() == 0 &&
               membership_.ShouldFound(groups_.Admitted(), groups_.OnlyStockMasters())) {
      Found({});
    }
  }

  // Only the leader fences nodes and changes in-sync sets. A leader that cannot reach a group's
  // master would block that group for as long as it kept its majority, so it steps down if another
  // sentinel can reach the master.
  void StepDownIfNodesUnreachable() {
    const std::string* group = consensus_.leading() ? groups_.GroupOnlyOthersReach() : nullptr;
    if (group == nullptr) nodes_reachable_at_ = endpoint_.now();
    if (group == nullptr || endpoint_.Since(nodes_reachable_at_) < kStepDownAfter) return;
    endpoint_.Log(log::Level::kWarning, "No longer leading: another sentinel can reach {}", *group);
    consensus_.StepDown();
  }

  void Found(const std::vector<uint64_t>& superseded) {
    v1::Record record;
    record.set_ensemble(endpoint_.NewId());
    record.mutable_supersedes()->Assign(superseded.begin(), superseded.end());
    v1::Voter& self = *record.add_voters();
    self.set_id(endpoint_.id());
    *self.mutable_address() = peers_.own_address();
    for (const v1::Monitor& monitor : local_.Pending()) *record.add_monitors() = monitor;
    endpoint_.Log(log::Level::kNotice, "Founding ensemble {}", FormatId(record.ensemble()));
    consensus_.Found(std::move(record));
    consensus_.Step();
    peers_.SendHelloNow();
  }

  // Founds a new ensemble in place of those that have lost their majority for good. The new record
  // names them as superseded, which allows their nodes and sentinels to move over.
  Status Refound() {
    if (consensus_.leader() != 0 && IsEstablished(consensus_.stored())) {
      return Error("ERR This ensemble has a leader, so there is nothing to refound");
    }
    std::vector<uint64_t> superseded = groups_.ForeignEnsembles();
    if (endpoint_.ensemble() != 0) superseded.push_back(endpoint_.ensemble());
    if (superseded.empty()) return Error("ERR No node is known to be bound to an ensemble");
    for (const uint64_t older : consensus_.stored().supersedes()) {
      if (superseded.size() < kMaxSuperseded) superseded.push_back(older);
    }
    local_.TakeBack();
    consensus_.Leave();
    Found(superseded);
    return Ok();
  }

  void Fill(v1::Hello& hello) {
    hello.set_established(IsEstablished(consensus_.stored()));
    hello.set_led(consensus_.leader() != 0);
    hello.set_voters(consensus_.joined_voters());
    hello.set_id_clash(peers_.IdClash());
    hello.set_save_ms(ToMillis(endpoint_.SaveTime()));
    hello.set_cannot_save(endpoint_.CannotSave());
    hello.set_zone(config_.zone);
    *hello.mutable_supersedes() = consensus_.stored().supersedes();
    if (const v1::Address* leader = consensus_.LeaderAddress()) *hello.mutable_leader() = *leader;
    groups_.Fill(hello);
    sharding_.Fill(hello);

    std::vector<std::string> problems = Problems();
    for (size_t i = 0; i < problems.size(); ++i) {
      if (i < kMaxProblemsShared) hello.add_problems(problems[i]);
      if (!Contains(logged_problems_, problems[i])) {
        endpoint_.Log(log::Level::kWarning, "Problem: {}", problems[i]);
      }
    }
    if (problems != logged_problems_) endpoint_.MarkChanged();
    logged_problems_ = std::move(problems);
  }

  std::vector<std::string> Problems() const {
    std::vector<std::string> problems;
    if (!endpoint_.save_error().empty()) {
      problems.push_back("this sentinel abstains until it can save its state: " +
                         endpoint_.save_error());
    }
    peers_.AddProblems(problems);
    groups_.AddProblems(problems);
    sharding_.AddProblems(problems);
    return problems;
  }

  const SentinelConfig config_;
  std::map<std::string_view, v1::Credentials> credentials_;  // The config's, by group.
  SentinelEndpoint endpoint_;
  Peers peers_;
  Consensus consensus_;
  VoterMembership membership_;
  Groups groups_;
  Sharding sharding_;
  CommandForwarder forwarder_;
  LocalMonitors local_;
  uint64_t synced_ = 0;
  MonoTime nodes_reachable_at_ = kLongAgo;
  MonoTime disk_tried_at_ = endpoint_.now();
  std::set<uint64_t> voters_;
  std::set<std::string> monitored_here_;
  std::vector<std::string> logged_problems_;
  std::deque<std::pair<SentinelEndpoint::Ticket, uint64_t>> unsaved_requests_;
  bool released_ = false;
};

SentinelMachine::SentinelMachine(MonoTime now, SentinelConfig config,
                                 const v1::SentinelState& stored)
    : parts_(std::make_unique<Parts>(now, std::move(config), stored)) {}

SentinelMachine::~SentinelMachine() = default;

Effects SentinelMachine::On(MonoTime now, Tick tick) { return parts_->Handle(now, tick); }

Effects SentinelMachine::On(MonoTime now, const v1::Envelope& envelope) {
  return parts_->Handle(now, envelope);
}

Effects SentinelMachine::On(MonoTime now, const Undelivered& failure) {
  return parts_->Handle(now, failure);
}

Effects SentinelMachine::On(MonoTime now, const Died& died) { return parts_->Handle(now, died); }

Effects SentinelMachine::On(MonoTime now, const Request& request) {
  return parts_->Handle(now, request);
}

Effects SentinelMachine::On(MonoTime now, const Probed& probed) {
  return parts_->Handle(now, probed);
}

Effects SentinelMachine::On(MonoTime now, const PortOpen& open) {
  return parts_->Handle(now, open);
}

Effects SentinelMachine::On(MonoTime now, const Saved& saved) { return parts_->Handle(now, saved); }

Effects SentinelMachine::On(MonoTime now, Leave leave) { return parts_->Handle(now, leave); }

const v1::SentinelState& SentinelMachine::state() const { return parts_->state(); }

MonoTime SentinelMachine::wake_at() const { return parts_->wake_at(); }

Topology SentinelMachine::topology() const { return parts_->Describe(); }

std::optional<GroupView> SentinelMachine::group(std::string_view name) const {
  return parts_->View(name);
}

v1::Credentials SentinelMachine::credentials(std::string_view group) const {
  return parts_->CredentialsFor(group);
}

}  // namespace redoubt
