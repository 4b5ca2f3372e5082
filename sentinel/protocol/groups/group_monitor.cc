#include "sentinel/protocol/groups/group_monitor.h"

#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

constexpr size_t kMaxContacts = 4 * kMaxMembers;

// A loopback address that a node mentions is one of that node's host.
v1::Address AsMeantBy(v1::Address address, const v1::Address& speaker) {
  if (IsLoopback(address) && !IsLoopback(speaker)) address.set_host(speaker.host());
  return address;
}

void NoteLink(std::optional<MonoTime>& down_since, bool lacks_link, MonoTime now) {
  down_since = lacks_link ? std::optional(down_since.value_or(now)) : std::nullopt;
}

}  // namespace

GroupMonitor::GroupMonitor(SentinelEndpoint& endpoint, Peers& peers, const v1::Monitor& monitor,
                           std::vector<v1::Address> hints)
    : endpoint_(endpoint), peers_(peers), hints_(std::move(hints)) {
  SetMonitor(monitor);
}

void GroupMonitor::SetMonitor(const v1::Monitor& monitor) {
  monitor_.set_name(monitor.name());
  *monitor_.mutable_address() = monitor.address();
  *monitor_.mutable_credentials() = monitor.credentials();
  monitor_.set_past_epoch(monitor.past_epoch());
  if (monitor.group().epoch() == 0) *monitor_.mutable_group() = monitor.group();
  Learn(monitor.group());
  RefreshLeads();
}

void GroupMonitor::Learn(const v1::Group& next) {
  if (!IsLater(next, group().epoch(), group().version())) return;
  // A vote is about one master.
  if (next.epoch() != group().epoch()) master_down_ = false;
  if (!group().settings().sync() || group().epoch() == 0) sync_version_ = next.version();
  *monitor_.mutable_group() = next;
  for (const v1::Member& member : next.members()) {
    NodeHealth& contact = contacts_[member.id()];
    if (contact.answered_at == kLongAgo) NoteAnswer(contact, nullptr);
  }
  PingNow();
  endpoint_.MarkChanged();
}

void GroupMonitor::OnStatus(const v1::Envelope& envelope, const v1::Address* relay) {
  const v1::NodeStatus& status = envelope.status();
  const uint64_t id = envelope.from_id();
  if (contacts_.size() >= kMaxContacts && !contacts_.contains(id)) return;
  NodeHealth& contact = contacts_[id];
  const v1::Member* member = FindMember(group(), id);
  const bool at_home = member != nullptr && SameAddress(status.pinged_at(), member->address());
  if (contact.incarnation != envelope.from_incarnation()) {
    if (!at_home && IsRecent(contact.home_at)) return NoteTwin(contact, envelope);
    contact.pinged_version.reset();
    contact.sought_us = false;
    contact.address_at = kLongAgo;
    contact.met_at = endpoint_.now();
    contact.data_port = {};
    PingNow();
  } else if (status.serial() <= contact.status.serial()) {
    // An answer that was overtaken by a relayed one still shows that the direct way is open.
    if (status.has_pinged_at() && relay == nullptr && contact.unreached)
      NoteAnswer(contact, nullptr);
    return;
  }
  // The status that ends a pause may come before the first answer after it.
  if (status.has_pinged_at() || contact.status.pausing()) NoteAnswer(contact, relay);
  if (status.pausing() && !contact.status.pausing()) PingNow();
  if (at_home) contact.home_at = endpoint_.now();
  Record(contact, envelope);

  if (status.has_group() && group().epoch() != 0 && envelope.ensemble() == endpoint_.ensemble()) {
    Learn(status.group());
  }
  if (ServingMaster() != nullptr) served_epoch_ = group().epoch();
  FollowUp(contact, id);
}

void GroupMonitor::NoteAnswer(NodeHealth& contact, const v1::Address* relay) {
  contact.answered_at = contact.silent_since = endpoint_.now();
  if (relay != nullptr) {
    contact.relay = *relay;
    return;
  }
  contact.out_of_reach_since = endpoint_.now();
  contact.unreached = false;
  contact.data_port.OnControlPortAnswered();
}

// A node may answer at several addresses, of which clients and other hosts can use only some. The
// one that the operator named is best, and a loopback address is worst.
void GroupMonitor::NoteAddress(NodeHealth& contact, const v1::Address& answered_at) {
  const auto rank = [&](const v1::Address& address) {
    if (IsLoopback(address) && AvoidsLoopback()) return 0;
    return group().epoch() == 0 && SameAddress(address, monitor_.address()) ? 2 : 1;
  };
  if (!IsRecent(contact.address_at) || SameAddress(answered_at, contact.address) ||
      rank(answered_at) > rank(contact.address)) {
    contact.address = answered_at;
    contact.address_at = endpoint_.now();
  }
  // It shares this sentinel's host, so it may answer at the address that the others know that by.
  if (rank(contact.address) == 0) AddLead(AsMeantBy(answered_at, peers_.own_address()), kLingerFor);
}

void GroupMonitor::Record(NodeHealth& contact, const v1::Envelope& envelope) {
  const v1::NodeStatus& status = envelope.status();
  const auto essence = [](const v1::NodeStatus& each) {
    return std::tuple(each.role(), each.link_up(), each.unfit(), each.unleased(),
                      each.shard().stamp().version(), each.shard().applied_generation(),
                      each.shard().stray_keys() != 0);
  };
  if (essence(contact.status) != essence(status)) endpoint_.MarkChanged();
  contact.incarnation = envelope.from_incarnation();
  contact.ensemble = envelope.ensemble();
  contact.announced = envelope.from_announced();
  contact.heard_at = endpoint_.now();
  NoteLink(contact.link_down_since,
           !status.link_up() && status.role() != v1::NodeStatus::ROLE_MASTER, endpoint_.now());
  if (status.has_pinged_at()) {
    if (contact.announced) {
      contact.address = envelope.from();
    } else {
      NoteAddress(contact, status.pinged_at());
    }
    if (std::exchange(contact.pinged_version, status.pinged_version()) != status.pinged_version()) {
      contact.answers_at.clear();
    }
    if (!ContainsAddress(contact.answers_at, status.pinged_at()) &&
        contact.answers_at.size() < kMaxContacts) {
      contact.answers_at.push_back(status.pinged_at());
    }
    contact.status = status;
    return;
  }
  contact.sought_us = true;
  if (contact.announced || !IsRecent(contact.address_at)) contact.address = envelope.from();
  // What only an answer carries is kept.
  const v1::NodeStatus answer = std::exchange(contact.status, status);
  *contact.status.mutable_callers() = answer.callers();
  contact.status.set_belongs_to(answer.belongs_to());
  if (answer.has_group()) *contact.status.mutable_group() = answer.group();
}

// This is the member after a restart, a late message from its predecessor, or a copy of its
// directory. Asking at home tells which; only a copy keeps on turning up.
void GroupMonitor::NoteTwin(NodeHealth& contact, const v1::Envelope& envelope) {
  if (endpoint_.Since(contact.twin_at) > Seconds(1)) contact.twin_since = endpoint_.now();
  contact.twin_at = endpoint_.now();
  contact.twin = envelope.from();
  if (!envelope.status().has_pinged_at()) PingNow();
}

// Takes up the addresses that a status mentions.
void GroupMonitor::FollowUp(NodeHealth& contact, uint64_t id) {
  v1::NodeStatus& status = contact.status;
  if (status.has_following()) {
    *status.mutable_following() = AsMeantBy(status.following(), contact.address);
  }
  for (const v1::NodeStatus::Caller& caller : status.callers()) {
    if (caller.id() != endpoint_.id()) peers_.Introduce(caller.address());
  }
  for (CandidateAddress& lead : leads_) {
    if (!SameAddress(lead.address, status.pinged_at())) continue;
    lead.node = id;
    lead.node_at = lead.answered_at = lead.silent_since = endpoint_.now();
    lead.data_port.OnControlPortAnswered();
    lead.info.reset();
  }
  if (group().epoch() == 0) {
    if (status.has_following()) AddLead(status.following(), kLingerFor);
    for (const v1::Member& member : status.group().members()) AddLead(member.address(), kLingerFor);
  }
  if (!IsFree(contact) || (group().epoch() != 0 && id != group().master().id())) return;
  for (const v1::Address& replica : status.replicas()) {
    // The replica may listen on nothing but the loopback address.
    for (const v1::Address& address : {AsMeantBy(replica, contact.address), replica}) {
      if (CandidateAddress* lead = AddLead(address, kLingerFor)) lead->listed_at = endpoint_.now();
    }
  }
}

void GroupMonitor::OnProbed(const Probed& probed) {
  const bool ours = probed.info && probed.info->is_redoubt;
  for (const v1::Member& member : group().members()) {
    if (!SameAddress(member.address(), probed.address)) continue;
    // What answers there may be another member, that has taken this one's address.
    if (ours && !AnotherAnswersAt(member)) contacts_[member.id()].data_port.OnInfo(endpoint_.now());
    // A member's credentials are checked on its control port. This may be a stranger at its
    // address.
    if (!probed.info || ours) return;
  }
  if (probed.refused) return OnRefused(probed.address);
  CandidateAddress* lead = const_cast<CandidateAddress*>(FindCandidateAddress(probed.address));
  if (lead == nullptr || !probed.info) return;
  if (ours) lead->data_port.OnInfo(endpoint_.now());
  if (!lead->info || lead->info->link_up != probed.info->link_up) endpoint_.MarkChanged();
  lead->info = probed.info;
  lead->probe_serial = probed.serial;
  NoteLink(lead->link_down_since, !probed.info->link_up && probed.info->following, endpoint_.now());
  if (!lead->is_stock()) return;
  lead->answered_at = lead->silent_since = endpoint_.now();

  if (group().epoch() == 0 && probed.info->following) {
    AddLead(*probed.info->following, kLingerFor);
  }
  if (group().epoch() != 0 && !SameAddress(probed.address, group().stock_master())) return;
  for (const v1::Address& replica : probed.info->replicas) {
    if (CandidateAddress* listed = AddLead(replica, kLingerFor))
      listed->listed_at = endpoint_.now();
  }
}

bool GroupMonitor::AnotherAnswersAt(const v1::Member& member) const {
  return std::ranges::any_of(contacts_, [&](const auto& entry) {
    return entry.first != member.id() && IsRecent(entry.second.answered_at) &&
           ContainsAddress(entry.second.answers_at, member.address());
  });
}

void GroupMonitor::OnRefused(const v1::Address& address) {
  if (!refused()) peers_.GreetNow();
  refused_by_ = address;
  refused_at_ = endpoint_.now();
  const v1::Address* master = MasterAddress(group());
  if (master != nullptr && SameAddress(*master, address)) master_refused_at_ = endpoint_.now();
}

CandidateAddress* GroupMonitor::AddLead(const v1::Address& address, Duration lifetime) {
  CandidateAddress* lead = const_cast<CandidateAddress*>(FindCandidateAddress(address));
  if (lead == nullptr) {
    if (leads_.size() >= kMaxContacts || address.host().empty()) return nullptr;
    lead = &leads_.emplace_back(CandidateAddress{
        .address = address, .answered_at = endpoint_.now(), .silent_since = endpoint_.now()});
    PingNow();
  }
  lead->expires_at = std::max(lead->expires_at, endpoint_.now() + lifetime);
  return lead;
}

void GroupMonitor::RefreshLeads() {
  if (group().removed()) return leads_.clear();
  AddLead(monitor_.address(), kLingerFor);
  if (group().has_stock_master()) AddLead(group().stock_master(), kLingerFor);
  for (const v1::Address& address : group().stock_replicas()) AddLead(address, kLingerFor);
  for (const v1::Address& address : hints_) AddLead(address, kLingerFor);
  std::erase_if(leads_,
                [&](const CandidateAddress& lead) { return lead.expires_at < endpoint_.now(); });
}

void GroupMonitor::Step(bool leading, const Peer* leader, bool wants_introductions) {
  if (leader != nullptr && Contains(leader->hello.port_doubted(), name())) DoubtMastersPort();
  if (endpoint_.Due(ping_at_)) {
    RefreshLeads();
    endpoint_.Beat(ping_at_, group().removed() ? Seconds(1) : PingInterval());
    std::erase_if(contacts_, [&](const auto& entry) {
      return endpoint_.Since(entry.second.heard_at) > kLingerFor &&
             FindMember(group(), entry.first) == nullptr;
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
    const NodeHealth* contact = Find(id);
    const bool relays = leader != nullptr && contact != nullptr && !contact->unreached &&
                        Contains(leader->hello.unreached(), id);
    Ping(address, contact, leading || relays, wants_introductions);
    return true;
  };
  for (const v1::Member& member : group().members()) {
    const NodeHealth& contact = contacts_[member.id()];
    const bool released = contact.incarnation != 0 && contact.ensemble != endpoint_.ensemble();
    if (!group().removed() || !released) ping_once(member.address(), member.id());
  }
  if (group().removed()) return;
  for (const auto& [id, contact] : contacts_) {
    const bool wandering = IsRecent(contact.heard_at) && !IsRecent(contact.home_at);
    if (wandering && contact.sought_us) ping_once(contact.address, id);
  }
  for (const CandidateAddress& lead : leads_) {
    const bool known_stock = lead.is_stock() && IsRecent(lead.answered_at);
    const bool is_new = known_stock || ping_once(lead.address, lead.node);
    if (is_new && !IsRecent(lead.node_at)) SendProbe(lead.address, {});
  }
}

void GroupMonitor::Ping(const v1::Address& address, const NodeHealth* contact, bool for_leader,
                        bool introductions) {
  v1::Ping& ping = *endpoint_.ToNode(address, name()).mutable_ping();
  ping.set_from_leader(for_leader);
  ping.set_knows_of_pause(contact != nullptr && contact->status.pausing());
  ping.set_epoch(group().epoch());
  ping.set_version(group().version());
  ping.set_wants_introductions(introductions || group().epoch() == 0);
  *ping.mutable_supersedes() = endpoint_.state().committed().supersedes();
  const bool lacks =
      contact != nullptr && (contact->ensemble != endpoint_.ensemble() ||
                             IsLater(group(), contact->status.epoch(), contact->status.version()));
  if (group().epoch() != 0 && lacks) *ping.mutable_group() = group();
}

v1::Envelope& GroupMonitor::ToMember(const v1::Member& member) const {
  const NodeHealth& contact = *Find(member.id());
  const bool relayed = contact.unreached && IsRecent(contact.answered_at) &&
                       contact.silent_since > contact.out_of_reach_since;
  if (!relayed) return endpoint_.ToNode(member.address(), name());
  v1::Envelope& inner = *endpoint_.ToSentinel(contact.relay).mutable_relay()->mutable_envelope();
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
  return !IsLoopback(monitor_.address()) || peers_.SpanHosts();
}

bool GroupMonitor::HasSettledAddress(const NodeHealth& contact) const {
  return contact.announced || !IsLoopback(contact.address) || !AvoidsLoopback() ||
         !IsRecent(contact.met_at);
}

const NodeHealth* GroupMonitor::Find(uint64_t id) const {
  const auto found = contacts_.find(id);
  return found != contacts_.end() ? &found->second : nullptr;
}

const CandidateAddress* GroupMonitor::FindCandidateAddress(const v1::Address& address) const {
  for (const CandidateAddress& lead : leads_) {
    if (SameAddress(lead.address, address)) return &lead;
  }
  return nullptr;
}

uint64_t GroupMonitor::NodeAt(const v1::Address& address) const {
  const CandidateAddress* lead = FindCandidateAddress(address);
  return lead != nullptr && IsRecent(lead->node_at) && Find(lead->node) ? lead->node : 0;
}

bool GroupMonitor::IsUp(uint64_t member) const {
  const NodeHealth* contact = Find(member);
  return contact != nullptr && !contact->down && FindMember(group(), member) != nullptr;
}

const NodeHealth* GroupMonitor::ServingMaster() const {
  if (!IsUp(group().master().id())) return nullptr;
  const NodeHealth* contact = Find(group().master().id());
  const bool serves = contact->incarnation == group().master().incarnation() &&
                      contact->status.role() == v1::NodeStatus::ROLE_MASTER &&
                      contact->status.epoch() == group().epoch();
  return serves ? contact : nullptr;
}

bool GroupMonitor::LacksClusterMode(uint64_t member) const {
  const NodeHealth* contact = Find(member);
  return IsUp(member) && contact->incarnation != 0 && !contact->status.loading() &&
         !contact->status.has_shard();
}

bool GroupMonitor::IsCurrent(const NodeHealth& contact) const {
  return contact.pinged_version == group().version() && IsRecent(contact.answered_at);
}

bool GroupMonitor::IsFree(const NodeHealth& contact) const {
  return (contact.ensemble == 0 || contact.ensemble == endpoint_.ensemble()) &&
         contact.status.belongs_to().empty();
}

bool GroupMonitor::refused() const { return endpoint_.Since(refused_at_) < kLingerFor; }

Duration GroupMonitor::PingInterval() const {
  const Duration longest = group().epoch() == 0 ? Millis(100) : Millis(200);
  return std::clamp<Duration>(DownAfter(group()) / 5, Millis(10), longest);
}

}  // namespace redoubt::sentinel
