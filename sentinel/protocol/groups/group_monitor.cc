#include "sentinel/protocol/groups/group_monitor.h"

#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

constexpr size_t kMaxNodesTracked = 4 * kMaxMembers;

// A loopback address that a node mentions is one of that node's host.
v1::Address AsMeantBy(v1::Address address, const v1::Address& speaker) {
  if (IsLoopback(address) && !IsLoopback(speaker)) address.set_host(speaker.host());
  return address;
}

void NoteLink(std::optional<MonoTime>& down_since, bool lacks_link, MonoTime now) {
  down_since = lacks_link ? std::optional(down_since.value_or(now)) : std::nullopt;
}

}  // namespace

GroupMonitor::GroupMonitor(SentinelEndpoint& endpoint, Peers& peers, const v1::Monitor& entry,
                           std::vector<v1::Address> hints)
    : endpoint_(endpoint), peers_(peers), hints_(std::move(hints)) {
  SetEntry(entry);
}

void GroupMonitor::SetEntry(const v1::Monitor& entry) {
  entry_.set_name(entry.name());
  *entry_.mutable_address() = entry.address();
  *entry_.mutable_credentials() = entry.credentials();
  entry_.set_past_epoch(entry.past_epoch());
  if (entry.group().epoch() == 0) *entry_.mutable_group() = entry.group();
  Learn(entry.group());
  RefreshCandidateAddresses();
}

void GroupMonitor::Learn(const v1::Group& next) {
  if (!IsLater(next, group().epoch(), group().version())) return;
  // That the last master was down says nothing about the master of a new epoch.
  if (next.epoch() != group().epoch()) master_down_ = false;
  if (!group().settings().sync() || group().epoch() == 0) sync_version_ = next.version();
  const bool new_master =
      next.has_master() && (next.epoch() != group().epoch() || !group().has_master());
  *entry_.mutable_group() = next;
  if (new_master) OnNewMaster();
  if (next.removed()) endpoint_.Emit(WatchMaster{name(), {}});
  for (const v1::Member& member : next.members()) {
    NodeHealth& health = nodes_[member.id()];
    if (health.answered_at == kLongAgo) NoteAnswer(health, nullptr);
  }
  PingNow();
  endpoint_.MarkChanged();
}

void GroupMonitor::OnStatus(const v1::Envelope& envelope, const v1::Address* relay) {
  const v1::NodeStatus& status = envelope.status();
  const uint64_t id = envelope.from_id();
  if (nodes_.size() >= kMaxNodesTracked && !nodes_.contains(id)) return;
  NodeHealth& health = nodes_[id];
  const v1::Member* member = FindMember(group(), id);
  const bool at_recorded_address =
      member != nullptr && SameAddress(status.pinged_at(), member->address());
  if (health.incarnation != envelope.from_incarnation()) {
    if (!at_recorded_address && IsRecent(health.recorded_address_at))
      return NoteDuplicateId(health, envelope);
    health.pinged_version.reset();
    health.called_us = false;
    health.address_at = kLongAgo;
    health.met_at = endpoint_.now();
    health.data_port = {};
    PingNow();
  } else if (status.serial() <= health.status.serial()) {
    // An answer that was overtaken by a relayed one still shows that the direct way is open.
    if (status.has_pinged_at() && relay == nullptr && health.unreached) NoteAnswer(health, nullptr);
    return;
  }
  // The status that ends a pause may come before the first answer after it.
  if (status.has_pinged_at() || health.status.pausing()) NoteAnswer(health, relay);
  if (status.pausing() && !health.status.pausing()) PingNow();
  if (at_recorded_address) health.recorded_address_at = endpoint_.now();
  Record(health, envelope);

  if (status.has_group() && group().epoch() != 0 && envelope.ensemble() == endpoint_.ensemble()) {
    Learn(status.group());
  }
  if (ServingMaster() != nullptr) served_epoch_ = group().epoch();
  NoteEndedMasters(envelope);
  NoteMentionedAddresses(health, id);
}

void GroupMonitor::NoteAnswer(NodeHealth& health, const v1::Address* relay) {
  health.answered_at = health.silent_since = endpoint_.now();
  if (relay != nullptr) {
    health.relay = *relay;
    return;
  }
  health.out_of_reach_since = endpoint_.now();
  health.unreached = false;
  health.port_closed_since.reset();
  health.data_port.OnControlPortAnswered();
}

// A node may answer at several addresses, of which clients and other hosts can use only some. The
// one that the operator named is best, and a loopback address is worst.
void GroupMonitor::NoteAddress(NodeHealth& health, const v1::Address& answered_at) {
  const auto rank = [&](const v1::Address& address) {
    if (IsLoopback(address) && AvoidsLoopback()) return 0;
    return group().epoch() == 0 && SameAddress(address, entry_.address()) ? 2 : 1;
  };
  if (!IsRecent(health.address_at) || SameAddress(answered_at, health.address) ||
      rank(answered_at) > rank(health.address)) {
    health.address = answered_at;
    health.address_at = endpoint_.now();
  }
  // The node shares this sentinel's host, so it may also answer at the address by which the other
  // sentinels know that host.
  if (rank(health.address) == 0)
    AddCandidateAddress(AsMeantBy(answered_at, peers_.own_address()), kLingerFor);
}

void GroupMonitor::Record(NodeHealth& health, const v1::Envelope& envelope) {
  const v1::NodeStatus& status = envelope.status();
  const auto visible_state = [](const v1::NodeStatus& each) {
    return std::tuple(each.role(), each.link_up(), each.unfit(), each.unleased(),
                      each.shard().stamp().version(), each.shard().applied_generation(),
                      each.shard().stray_keys() != 0);
  };
  if (visible_state(health.status) != visible_state(status)) endpoint_.MarkChanged();
  health.incarnation = envelope.from_incarnation();
  health.ensemble = envelope.ensemble();
  health.announced = envelope.from_announced();
  health.heard_at = endpoint_.now();
  NoteLink(health.link_down_since,
           !status.link_up() && status.role() != v1::NodeStatus::ROLE_MASTER, endpoint_.now());
  if (status.has_pinged_at()) {
    if (health.announced) {
      health.address = envelope.from();
    } else {
      NoteAddress(health, status.pinged_at());
    }
    if (std::exchange(health.pinged_version, status.pinged_version()) != status.pinged_version()) {
      health.answers_at.clear();
    }
    if (!ContainsAddress(health.answers_at, status.pinged_at()) &&
        health.answers_at.size() < kMaxNodesTracked) {
      health.answers_at.push_back(status.pinged_at());
    }
    health.status = status;
    return;
  }
  health.called_us = true;
  if (health.announced || !IsRecent(health.address_at)) health.address = envelope.from();
  // This status was sent unasked. Keep the fields that only the answer to a ping carries.
  const v1::NodeStatus answer = std::exchange(health.status, status);
  *health.status.mutable_callers() = answer.callers();
  health.status.set_belongs_to(answer.belongs_to());
  if (answer.has_group()) *health.status.mutable_group() = answer.group();
}

// Another process has spoken with the id of a member that still answers at its recorded address. It
// is the member after a restart, a late message from its predecessor, or a copy of its directory. A
// ping to the recorded address settles the first two cases; only a copy keeps turning up.
void GroupMonitor::NoteDuplicateId(NodeHealth& health, const v1::Envelope& envelope) {
  if (endpoint_.Since(health.duplicate_at) > Seconds(1)) health.duplicate_since = endpoint_.now();
  health.duplicate_at = endpoint_.now();
  health.duplicate = envelope.from();
  if (!envelope.status().has_pinged_at()) PingNow();
}

// Notes the addresses of other sentinels and servers that a status mentions.
void GroupMonitor::NoteMentionedAddresses(NodeHealth& health, uint64_t id) {
  v1::NodeStatus& status = health.status;
  if (status.has_following()) {
    *status.mutable_following() = AsMeantBy(status.following(), health.address);
  }
  for (const v1::NodeStatus::Caller& caller : status.callers()) {
    if (caller.id() != endpoint_.id()) peers_.Introduce(caller.address());
  }
  for (CandidateAddress& candidate : candidate_addresses_) {
    if (!SameAddress(candidate.address, status.pinged_at())) continue;
    candidate.node = id;
    candidate.node_at = candidate.answered_at = candidate.silent_since = endpoint_.now();
    candidate.data_port.OnControlPortAnswered();
    candidate.info.reset();
  }
  if (group().epoch() == 0) {
    if (status.has_following()) AddCandidateAddress(status.following(), kLingerFor);
    for (const v1::Member& member : status.group().members())
      AddCandidateAddress(member.address(), kLingerFor);
  }
  if (!IsFree(health) || (group().epoch() != 0 && id != group().master().id())) return;
  for (const v1::Address& replica : status.replicas()) {
    // The replica may listen on nothing but the loopback address.
    for (const v1::Address& address : {AsMeantBy(replica, health.address), replica}) {
      if (CandidateAddress* candidate = AddCandidateAddress(address, kLingerFor))
        candidate->listed_at = endpoint_.now();
    }
  }
}

void GroupMonitor::OnProbed(const Probed& probed) {
  const bool ours = probed.info && probed.info->is_redoubt;
  for (const v1::Member& member : group().members()) {
    if (!SameAddress(member.address(), probed.address)) continue;
    // What answers there may be another member, that has taken this one's address.
    if (ours && !AnotherAnswersAt(member)) nodes_[member.id()].data_port.OnInfo(endpoint_.now());
    // A member's credentials are checked on its control port. This may be a stranger at its
    // address.
    if (!probed.info || ours) return;
  }
  if (probed.refused) return OnRefused(probed.address);
  CandidateAddress* candidate = const_cast<CandidateAddress*>(FindCandidateAddress(probed.address));
  if (candidate == nullptr || !probed.info) return;
  if (ours) candidate->data_port.OnInfo(endpoint_.now());
  if (!candidate->info || candidate->info->link_up != probed.info->link_up) endpoint_.MarkChanged();
  candidate->info = probed.info;
  candidate->probe_serial = probed.serial;
  NoteLink(candidate->link_down_since, !probed.info->link_up && probed.info->following,
           endpoint_.now());
  if (!candidate->is_stock()) return;
  candidate->answered_at = candidate->silent_since = endpoint_.now();

  if (group().epoch() == 0 && probed.info->following) {
    AddCandidateAddress(*probed.info->following, kLingerFor);
  }
  if (group().epoch() != 0 && !SameAddress(probed.address, group().stock_master())) return;
  for (const v1::Address& replica : probed.info->replicas) {
    if (CandidateAddress* listed = AddCandidateAddress(replica, kLingerFor))
      listed->listed_at = endpoint_.now();
  }
}

bool GroupMonitor::AnotherAnswersAt(const v1::Member& member) const {
  return std::ranges::any_of(nodes_, [&](const auto& each) {
    return each.first != member.id() && IsRecent(each.second.answered_at) &&
           ContainsAddress(each.second.answers_at, member.address());
  });
}

void GroupMonitor::OnRefused(const v1::Address& address) {
  if (!refused()) peers_.SendHelloNow();
  refused_by_ = address;
  refused_at_ = endpoint_.now();
  const v1::Address* master = MasterAddress(group());
  if (master != nullptr && SameAddress(*master, address)) master_refused_at_ = endpoint_.now();
}

CandidateAddress* GroupMonitor::AddCandidateAddress(const v1::Address& address, Duration lifetime) {
  CandidateAddress* candidate = const_cast<CandidateAddress*>(FindCandidateAddress(address));
  if (candidate == nullptr) {
    if (candidate_addresses_.size() >= kMaxNodesTracked || address.host().empty()) return nullptr;
    candidate = &candidate_addresses_.emplace_back(CandidateAddress{
        .address = address, .answered_at = endpoint_.now(), .silent_since = endpoint_.now()});
    PingNow();
  }
  candidate->expires_at = std::max(candidate->expires_at, endpoint_.now() + lifetime);
  return candidate;
}

void GroupMonitor::RefreshCandidateAddresses() {
  if (group().removed()) return candidate_addresses_.clear();
  AddCandidateAddress(entry_.address(), kLingerFor);
  if (group().has_stock_master()) AddCandidateAddress(group().stock_master(), kLingerFor);
  for (const v1::Address& address : group().stock_replicas())
    AddCandidateAddress(address, kLingerFor);
  for (const v1::Address& address : hints_) AddCandidateAddress(address, kLingerFor);
  std::erase_if(candidate_addresses_, [&](const CandidateAddress& candidate) {
    return candidate.expires_at < endpoint_.now();
  });
}

void GroupMonitor::Step(bool leading, const Peer* leader, bool wants_introductions) {
  if (leader != nullptr && Contains(leader->hello.port_doubted(), name())) DoubtMastersPort();
  if (endpoint_.Due(ping_at_)) {
    RefreshCandidateAddresses();
    endpoint_.Beat(ping_at_, group().removed() ? Seconds(1) : PingInterval());
    std::erase_if(nodes_, [&](const auto& each) {
      return endpoint_.Since(each.second.heard_at) > kLingerFor &&
             FindMember(group(), each.first) == nullptr;
    });
    PingAll(leading, leader, wants_introductions);
    if (!group().removed()) CheckPorts(leading);
  }
  if (!group().removed()) JudgeHealth();
}

void GroupMonitor::PingAll(bool leading, const Peer* leader, bool wants_introductions) {
  std::vector<const v1::Address*> pinged;
  const auto ping_once = [&](const v1::Address& address, uint64_t id) {
    const auto same = [&](const v1::Address* each) { return SameAddress(*each, address); };
    if (std::any_of(pinged.begin(), pinged.end(), same)) return false;
    pinged.push_back(&address);
    const NodeHealth* health = Find(id);
    const bool relays = leader != nullptr && health != nullptr && !health->unreached &&
                        Contains(leader->hello.unreached(), id);
    Ping(address, health, leading || relays, wants_introductions);
    return true;
  };
  for (const v1::Member& member : group().members()) {
    const NodeHealth& health = nodes_[member.id()];
    const bool released = health.incarnation != 0 && health.ensemble != endpoint_.ensemble();
    if (!group().removed() || !released) ping_once(member.address(), member.id());
  }
  if (group().removed()) return;
  for (const auto& [id, health] : nodes_) {
    const bool moved = IsRecent(health.heard_at) && !IsRecent(health.recorded_address_at);
    if (moved && health.called_us) ping_once(health.address, id);
  }
  for (const CandidateAddress& candidate : candidate_addresses_) {
    const bool known_stock = candidate.is_stock() && IsRecent(candidate.answered_at);
    const bool is_new = known_stock || ping_once(candidate.address, candidate.node);
    if (is_new && !IsRecent(candidate.node_at)) SendProbe(candidate.address, {});
  }
}

void GroupMonitor::Ping(const v1::Address& address, const NodeHealth* health, bool for_leader,
                        bool introductions) {
  v1::Ping& ping = *endpoint_.ToNode(address, name()).mutable_ping();
  ping.set_from_leader(for_leader);
  ping.set_knows_of_pause(health != nullptr && health->status.pausing());
  ping.set_epoch(group().epoch());
  ping.set_version(group().version());
  ping.set_wants_introductions(introductions || group().epoch() == 0);
  *ping.mutable_supersedes() = endpoint_.state().committed().supersedes();
  const bool lacks =
      health != nullptr && (health->ensemble != endpoint_.ensemble() ||
                            IsLater(group(), health->status.epoch(), health->status.version()));
  if (group().epoch() != 0 && lacks) *ping.mutable_group() = group();
}

v1::Envelope& GroupMonitor::ToMember(const v1::Member& member) const {
  const NodeHealth& health = *Find(member.id());
  const bool relayed = health.unreached && IsRecent(health.answered_at) &&
                       health.silent_since > health.out_of_reach_since;
  if (!relayed) return endpoint_.ToNode(member.address(), name());
  v1::Envelope& inner = *endpoint_.ToSentinel(health.relay).mutable_relay()->mutable_envelope();
  *inner.mutable_to() = member.address();
  inner.set_group(name());
  return inner;
}

uint64_t GroupMonitor::SendProbe(const v1::Address& address,
                                 std::vector<std::vector<std::string>> commands) {
  endpoint_.Emit(Probe{name(), address, ++probe_serial_, std::move(commands)});
  return probe_serial_;
}

bool GroupMonitor::MasterLagsSync() const {
  if (!group().settings().sync() || group().epoch() == 0 || group().has_stock_master())
    return false;
  const NodeHealth* master = ServingMaster();
  return master == nullptr || master->status.version() < sync_version_ ||
         master->status.sync_pending();
}

bool GroupMonitor::AvoidsLoopback() const {
  return !IsLoopback(entry_.address()) || peers_.SpanHosts();
}

bool GroupMonitor::HasSettledAddress(const NodeHealth& health) const {
  return health.announced || !IsLoopback(health.address) || !AvoidsLoopback() ||
         !IsRecent(health.met_at);
}

const NodeHealth* GroupMonitor::Find(uint64_t id) const {
  const auto found = nodes_.find(id);
  return found != nodes_.end() ? &found->second : nullptr;
}

const CandidateAddress* GroupMonitor::FindCandidateAddress(const v1::Address& address) const {
  for (const CandidateAddress& candidate : candidate_addresses_) {
    if (SameAddress(candidate.address, address)) return &candidate;
  }
  return nullptr;
}

uint64_t GroupMonitor::NodeAt(const v1::Address& address) const {
  const CandidateAddress* candidate = FindCandidateAddress(address);
  return candidate != nullptr && IsRecent(candidate->node_at) && Find(candidate->node)
             ? candidate->node
             : 0;
}

bool GroupMonitor::IsUp(uint64_t member) const {
  const NodeHealth* health = Find(member);
  return health != nullptr && !health->down && FindMember(group(), member) != nullptr;
}

const NodeHealth* GroupMonitor::ServingMaster() const {
  if (!IsUp(group().master().id())) return nullptr;
  const NodeHealth* health = Find(group().master().id());
  const bool serves = health->incarnation == group().master().incarnation() &&
                      health->status.role() == v1::NodeStatus::ROLE_MASTER &&
                      health->status.epoch() == group().epoch();
  return serves ? health : nullptr;
}

bool GroupMonitor::LacksClusterMode(uint64_t member) const {
  const NodeHealth* health = Find(member);
  return IsUp(member) && health->incarnation != 0 && !health->status.loading() &&
         !health->status.has_shard();
}

bool GroupMonitor::IsCurrent(const NodeHealth& health) const {
  return health.pinged_version == group().version() && IsRecent(health.answered_at);
}

bool GroupMonitor::IsFree(const NodeHealth& health) const {
  return (health.ensemble == 0 || health.ensemble == endpoint_.ensemble()) &&
         health.status.belongs_to().empty();
}

bool GroupMonitor::refused() const { return endpoint_.Since(refused_at_) < kLingerFor; }

Duration GroupMonitor::PingInterval() const {
  const Duration longest = group().epoch() == 0 ? Millis(100) : Millis(200);
  return std::clamp<Duration>(DownAfter(group()) / 5, Millis(10), longest);
}

}  // namespace redoubt::sentinel
