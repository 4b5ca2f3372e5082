#include "sentinel/protocol/group_watch.h"

#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

constexpr Seconds kLingerFor{3};
constexpr Millis kVoterAnswersWithin{150};  // Three heartbeats.
constexpr size_t kMaxContacts = 4 * kMaxMembers;

void NoteLink(std::optional<MonoTime>& down_since, bool lacks_link, MonoTime now) {
  down_since = lacks_link ? std::optional(down_since.value_or(now)) : std::nullopt;
}

}  // namespace

GroupWatch::GroupWatch(SentinelEndpoint& endpoint, Peers& peers, const v1::Monitor& monitor,
                       std::vector<v1::Address> hints)
    : endpoint_(endpoint), peers_(peers), hints_(std::move(hints)) {
  SetMonitor(monitor);
}

void GroupWatch::SetMonitor(const v1::Monitor& monitor) {
  monitor_.set_name(monitor.name());
  *monitor_.mutable_address() = monitor.address();
  *monitor_.mutable_credentials() = monitor.credentials();
  monitor_.set_past_epoch(monitor.past_epoch());
  if (monitor.group().epoch() == 0) *monitor_.mutable_group() = monitor.group();
  Learn(monitor.group());
  RefreshLeads();
}

void GroupWatch::Learn(const v1::Group& next) {
  if (!IsLater(next, group().epoch(), group().version())) return;
  // A vote is about one master.
  if (next.epoch() != group().epoch()) master_down_ = false;
  *monitor_.mutable_group() = next;
  for (const v1::Member& member : next.members()) {
    Contact& contact = contacts_[member.id()];
    if (contact.answered_at == kLongAgo) contact.answered_at = endpoint_.now();
  }
  PingNow();
  endpoint_.MarkChanged();
}

void GroupWatch::OnStatus(const v1::Envelope& envelope) {
  const v1::NodeStatus& status = envelope.status();
  const uint64_t id = envelope.from_id();
  if (contacts_.size() >= kMaxContacts && !contacts_.contains(id)) return;
  Contact& contact = contacts_[id];
  const v1::Member* member = FindMember(group(), id);
  const bool at_home = member != nullptr && SameAddress(status.pinged_at(), member->address());
  if (contact.incarnation != envelope.from_incarnation()) {
    if (!at_home && IsRecent(contact.home_at)) return NoteTwin(contact, envelope);
    contact.pinged_version.reset();
    contact.sought_us = false;
    PingNow();
  } else if (status.serial() <= contact.status.serial()) {
    return;
  }
  if (at_home) contact.home_at = endpoint_.now();
  Record(contact, envelope);

  if (status.has_group() && group().epoch() != 0 && envelope.ensemble() == endpoint_.ensemble()) {
    Learn(status.group());
  }
  FollowUp(contact, id);
}

void GroupWatch::Record(Contact& contact, const v1::Envelope& envelope) {
  const v1::NodeStatus& status = envelope.status();
  const auto essence = [](const v1::NodeStatus& each) {
    return std::tuple(each.role(), each.link_up(), each.shard().stamp().version(),
                      each.shard().applied_generation(), each.shard().stray_keys() != 0);
  };
  if (essence(contact.status) != essence(status)) endpoint_.MarkChanged();
  contact.incarnation = envelope.from_incarnation();
  contact.ensemble = envelope.ensemble();
  contact.announced = envelope.from_announced();
  contact.heard_at = endpoint_.now();
  NoteLink(contact.link_down_since,
           !status.link_up() && status.role() != v1::NodeStatus::ROLE_MASTER, endpoint_.now());
  if (status.has_pinged_at()) {
    contact.address = contact.announced ? envelope.from() : status.pinged_at();
    contact.answered_at = endpoint_.now();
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
  if (contact.announced || !IsRecent(contact.answered_at) || contact.address.host().empty()) {
    contact.address = envelope.from();
  }
  // What only an answer carries is kept.
  const v1::NodeStatus answer = std::exchange(contact.status, status);
  *contact.status.mutable_callers() = answer.callers();
  contact.status.set_belongs_to(answer.belongs_to());
  if (answer.has_group()) *contact.status.mutable_group() = answer.group();
}

// This is the member after a restart, a late message from its predecessor, or a copy of its
// directory. Asking at home tells which; only a copy keeps on turning up.
void GroupWatch::NoteTwin(Contact& contact, const v1::Envelope& envelope) {
  if (endpoint_.Since(contact.twin_at) > Seconds(1)) contact.twin_since = endpoint_.now();
  contact.twin_at = endpoint_.now();
  contact.twin = envelope.from();
  if (!envelope.status().has_pinged_at()) PingNow();
}

// Takes up the addresses that a status mentions.
void GroupWatch::FollowUp(const Contact& contact, uint64_t id) {
  const v1::NodeStatus& status = contact.status;
  for (const v1::NodeStatus::Caller& caller : status.callers()) {
    if (caller.id() != endpoint_.id()) peers_.Introduce(caller.address());
  }
  for (Lead& lead : leads_) {
    if (!SameAddress(lead.address, status.pinged_at())) continue;
    lead.node = id;
    lead.node_at = lead.answered_at = endpoint_.now();
    lead.info.reset();
  }
  if (group().epoch() == 0) {
    if (status.has_following()) AddLead(status.following(), kLingerFor);
    for (const v1::Member& member : status.group().members()) AddLead(member.address(), kLingerFor);
  }
  if (!IsFree(contact) || (group().epoch() != 0 && id != group().master().id())) return;
  for (const v1::Address& replica : status.replicas()) {
    if (Lead* lead = AddLead(replica, kLingerFor)) lead->listed_at = endpoint_.now();
  }
}

void GroupWatch::OnProbed(const Probed& probed) {
  if (probed.refused) return OnRefused(probed.address);
  Lead* lead = const_cast<Lead*>(FindLead(probed.address));
  if (lead == nullptr || !probed.info) return;
  if (!lead->info || lead->info->link_up != probed.info->link_up) endpoint_.MarkChanged();
  lead->info = probed.info;
  lead->probe_serial = probed.serial;
  NoteLink(lead->link_down_since, !probed.info->link_up && probed.info->following, endpoint_.now());
  if (!lead->is_stock()) return;
  lead->answered_at = endpoint_.now();

  if (group().epoch() == 0 && probed.info->following) {
    AddLead(*probed.info->following, kLingerFor);
  }
  if (group().epoch() != 0 && !SameAddress(probed.address, group().stock_master())) return;
  for (const v1::Address& replica : probed.info->replicas) {
    if (Lead* listed = AddLead(replica, kLingerFor)) listed->listed_at = endpoint_.now();
  }
}

void GroupWatch::OnRefused(const v1::Address& address) {
  if (!refused()) peers_.GreetNow();
  refused_by_ = address;
  refused_at_ = endpoint_.now();
  const v1::Address* master = MasterAddress(group());
  if (master != nullptr && SameAddress(*master, address)) master_refused_at_ = endpoint_.now();
}

Lead* GroupWatch::AddLead(const v1::Address& address, Duration lifetime) {
  Lead* lead = const_cast<Lead*>(FindLead(address));
  if (lead == nullptr) {
    if (leads_.size() >= kMaxContacts || address.host().empty()) return nullptr;
    lead = &leads_.emplace_back(Lead{.address = address, .answered_at = endpoint_.now()});
    PingNow();
  }
  lead->expires_at = std::max(lead->expires_at, endpoint_.now() + lifetime);
  return lead;
}

void GroupWatch::RefreshLeads() {
  if (group().removed()) return leads_.clear();
  AddLead(monitor_.address(), kLingerFor);
  if (group().has_stock_master()) AddLead(group().stock_master(), kLingerFor);
  for (const v1::Address& address : group().stock_replicas()) AddLead(address, kLingerFor);
  for (const v1::Address& address : hints_) AddLead(address, kLingerFor);
  std::erase_if(leads_, [&](const Lead& lead) { return lead.expires_at < endpoint_.now(); });
}

void GroupWatch::Step(bool leading, bool wants_introductions) {
  if (endpoint_.Due(ping_at_)) {
    RefreshLeads();
    endpoint_.Beat(ping_at_, group().removed() ? Seconds(1) : PingInterval());
    std::erase_if(contacts_, [&](const auto& entry) {
      return endpoint_.Since(entry.second.heard_at) > kLingerFor &&
             FindMember(group(), entry.first) == nullptr;
    });
    PingAll(leading, wants_introductions);
  }
  if (!group().removed()) JudgeHealth();
}

void GroupWatch::PingAll(bool leading, bool wants_introductions) {
  std::vector<const v1::Address*> pinged;
  const auto ping_once = [&](const v1::Address& address, const Contact* contact) {
    const auto same = [&](const v1::Address* each) { return SameAddress(*each, address); };
    if (std::any_of(pinged.begin(), pinged.end(), same)) return false;
    pinged.push_back(&address);
    Ping(address, contact, leading, wants_introductions);
    return true;
  };
  for (const v1::Member& member : group().members()) {
    const Contact& contact = contacts_[member.id()];
    const bool released = contact.incarnation != 0 && contact.ensemble != endpoint_.ensemble();
    if (!group().removed() || !released) ping_once(member.address(), &contact);
  }
  if (group().removed()) return;
  for (const auto& [id, contact] : contacts_) {
    const bool wandering = IsRecent(contact.heard_at) && !IsRecent(contact.home_at);
    if (wandering && contact.sought_us) ping_once(contact.address, &contact);
  }
  for (const Lead& lead : leads_) {
    const bool known_stock = lead.is_stock() && IsRecent(lead.answered_at);
    const bool is_new = known_stock || ping_once(lead.address, Find(lead.node));
    if (is_new && !IsRecent(lead.node_at)) SendProbe(lead.address, {});
  }
}

void GroupWatch::Ping(const v1::Address& address, const Contact* contact, bool leading,
                      bool introductions) {
  v1::Ping& ping = *endpoint_.ToNode(address, name()).mutable_ping();
  ping.set_from_leader(leading);
  ping.set_epoch(group().epoch());
  ping.set_version(group().version());
  ping.set_wants_introductions(introductions || group().epoch() == 0);
  *ping.mutable_supersedes() = endpoint_.state().committed().supersedes();
  const bool lacks =
      contact != nullptr && (contact->ensemble != endpoint_.ensemble() ||
                             IsLater(group(), contact->status.epoch(), contact->status.version()));
  if (group().epoch() != 0 && lacks) *ping.mutable_group() = group();
}

uint64_t GroupWatch::SendProbe(const v1::Address& address,
                               std::vector<std::vector<std::string>> commands) {
  endpoint_.Emit(Probe{name(), address, ++probe_serial_, std::move(commands)});
  return probe_serial_;
}

void GroupWatch::JudgeHealth() {
  for (const v1::Member& member : group().members()) {
    Contact& contact = contacts_[member.id()];
    contact.down = HasBeenSilent(contact.answered_at, contact.down) ||
                   contact.status.busy_ms() >= group().settings().busy_timeout_ms();
  }
  for (Lead& lead : leads_) lead.down = HasBeenSilent(lead.answered_at, lead.down);

  bool down = false;
  if (group().has_master()) {
    down = FindMember(group(), group().master().id()) == nullptr ||
           contacts_[group().master().id()].down;
  } else if (!IsFailingOver(group())) {
    const Lead* lead = FindLead(group().epoch() == 0 ? monitor_.address() : group().stock_master());
    down = lead != nullptr && lead->down;
  }
  if (std::exchange(master_down_, down) != down) peers_.GreetNow();
}

bool GroupWatch::HasBeenSilent(MonoTime since, bool was_down) {
  const MonoTime limit = since + std::max(DownAfter(group()), 2 * PingInterval());
  return endpoint_.Due(was_down ? limit : std::max(limit, excused_until_));
}

bool GroupWatch::VotesDown() const {
  return master_down_ && endpoint_.Since(master_refused_at_) > kLingerFor;
}

uint32_t GroupWatch::DownVotes() const {
  if (group().epoch() == 0 || IsFailingOver(group())) return 0;
  uint32_t votes = VotesDown() ? 1 : 0;
  for (const auto& [id, peer] : peers_.all()) {
    if (peer.hello.down().empty() || endpoint_.Since(peer.hello_at) > 3 * kHelloInterval ||
        peer.ensemble != endpoint_.ensemble() || !FindVoter(endpoint_.state().stored(), id)) {
      continue;
    }
    votes += std::any_of(peer.hello.down().begin(), peer.hello.down().end(), [&](const auto& down) {
      return down.epoch() == group().epoch() && down.group() == name();
    });
  }
  return votes;
}

// Both limits are below the half of `down-after` for which a master bears a replica's silence.
bool GroupWatch::MasterIsInTouch() const {
  const auto& voters = endpoint_.state().stored().voters();
  const int heard = std::count_if(voters.begin(), voters.end(), [&](const v1::Voter& voter) {
    const Peer* peer = peers_.Find(voter.id());
    return voter.id() == endpoint_.id() ||
           (peer != nullptr && endpoint_.Since(peer->heard_at) <= kVoterAnswersWithin);
  });
  const Contact* master = Find(group().master().id());
  return 2 * heard > voters.size() && master != nullptr &&
         endpoint_.Since(master->answered_at) <= PingInterval() * 3 / 2;
}

const Contact* GroupWatch::Find(uint64_t id) const {
  const auto found = contacts_.find(id);
  return found != contacts_.end() ? &found->second : nullptr;
}

const Lead* GroupWatch::FindLead(const v1::Address& address) const {
  for (const Lead& lead : leads_) {
    if (SameAddress(lead.address, address)) return &lead;
  }
  return nullptr;
}

uint64_t GroupWatch::NodeAt(const v1::Address& address) const {
  const Lead* lead = FindLead(address);
  return lead != nullptr && IsRecent(lead->node_at) && Find(lead->node) ? lead->node : 0;
}

bool GroupWatch::IsUp(uint64_t member) const {
  const Contact* contact = Find(member);
  return contact != nullptr && !contact->down && FindMember(group(), member) != nullptr;
}

const Contact* GroupWatch::ServingMaster() const {
  if (!IsUp(group().master().id())) return nullptr;
  const Contact* contact = Find(group().master().id());
  const bool serves = contact->incarnation == group().master().incarnation() &&
                      contact->status.role() == v1::NodeStatus::ROLE_MASTER &&
                      contact->status.epoch() == group().epoch();
  return serves ? contact : nullptr;
}

bool GroupWatch::LacksClusterMode(uint64_t member) const {
  const Contact* contact = Find(member);
  return IsUp(member) && contact->incarnation != 0 && !contact->status.loading() &&
         !contact->status.has_shard();
}

bool GroupWatch::IsCurrent(const Contact& contact) const {
  return contact.pinged_version == group().version() && IsRecent(contact.answered_at);
}

bool GroupWatch::IsFree(const Contact& contact) const {
  return (contact.ensemble == 0 || contact.ensemble == endpoint_.ensemble()) &&
         contact.status.belongs_to().empty();
}

bool GroupWatch::refused() const { return endpoint_.Since(refused_at_) < kLingerFor; }

void GroupWatch::AddProblems(std::vector<std::string>& problems) const {
  if (refused()) {
    problems.push_back(fmt::format("{} refuses this sentinel's credentials; check `auth-pass {}`",
                                   FormatAddress(refused_by_), name()));
  }
  for (const auto& [id, contact] : contacts_) {
    if (group().shard() && LacksClusterMode(id)) {
      problems.push_back(
          fmt::format("the node at {} is in a shard, and needs `cluster-enabled yes`",
                      FormatAddress(contact.address)));
    }
    if (contact.twin_at - contact.twin_since > Seconds(2) &&
        endpoint_.Since(contact.twin_at) < Seconds(1)) {
      problems.push_back(
          fmt::format("the node at {} has the same id as the one at {}: stop the one with the "
                      "copied directory and empty it",
                      FormatAddress(contact.twin), FormatAddress(contact.address)));
    }
    if (!IsRecent(contact.answered_at) || contact.incarnation == 0 || IsFree(contact) ||
        endpoint_.ensemble() == 0 || group().removed() ||
        Contains(endpoint_.state().committed().supersedes(), contact.ensemble)) {
      continue;
    }
    const std::string owner = contact.status.belongs_to().empty()
                                  ? "another ensemble, " + FormatId(contact.ensemble)
                                  : "another group, " + contact.status.belongs_to();
    problems.push_back(fmt::format("the node at {} belongs to {}, and is left alone",
                                   FormatAddress(contact.address), owner));
  }
}

Duration GroupWatch::PingInterval() const {
  const Duration longest = group().epoch() == 0 ? Millis(100) : Millis(200);
  return std::clamp<Duration>(DownAfter(group()) / 5, Millis(10), longest);
}

}  // namespace redoubt::sentinel
