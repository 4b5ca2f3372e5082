// The part of GroupMonitor that judges, from what the nodes said and when, which of them are down.
#include "sentinel/protocol/groups/group_monitor.h"
#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

constexpr Millis kVoterAnswersWithin{150};  // Three heartbeats.
// After a stall, what is waiting to be read is old, and fresh answers are on their way.
constexpr Millis kRecoverFromStall{100};
// A lost SYN is sent again only after a second.
constexpr Millis kShortestDataPortTimeout{1500};
// The master repeats its request, and the leader its Hello, well within this time.
constexpr Millis kDoubtLasts{300};

}  // namespace

void GroupMonitor::CheckPorts(bool leading) {
  const MonoTime now = endpoint_.now();
  for (const v1::Member& member : group().members()) {
    NodeHealth& health = nodes_[member.id()];
    const bool unreached = now - health.out_of_reach_since > PingInterval() * 3 / 2;
    // Tell the voters at once, since they begin to relay when they hear that the leader misses a
    // node.
    if (!std::exchange(health.unreached, unreached) && unreached && leading) peers_.SendHelloNow();
    // A loading or busy node may let its queue of connections overflow, which does not make its
    // port dead.
    const v1::NodeStatus& status = health.status;
    if (unreached || status.loading() || status.busy_ms() != 0) health.data_port.Excuse();
    if (!unreached) {
      if (health.data_port.TakeCheck(now)) endpoint_.Emit(PortCheck{name(), member.address()});
    } else if (health.data_port.TakeProbe(now)) {
      SendProbe(member.address(), {});
    }
  }
}

void GroupMonitor::OnPortOpen(const v1::Address& address) {
  if (DoubtsMastersPort() && !MastersPortIsOpen()) peers_.SendHelloNow();
  for (const v1::Member& member : group().members()) {
    if (!SameAddress(member.address(), address)) continue;
    nodes_[member.id()].data_port.OnPortOpen(endpoint_.now());
  }
}

void GroupMonitor::ExcuseStall(Duration stall) {
  // A node that was down before the stall stays down.
  const auto postpone = [&](MonoTime& since) {
    if (endpoint_.Since(since) - stall >= DownAfter(group())) return;
    since = std::min(since + stall, endpoint_.now());
  };
  for (auto& [id, health] : nodes_) {
    postpone(health.silent_since);
    postpone(health.out_of_reach_since);
    if (!health.data_port_dead) health.data_port.Excuse();
  }
  for (CandidateAddress& candidate : candidate_addresses_) postpone(candidate.silent_since);
  excused_until_ = endpoint_.now() + kRecoverFromStall;
}

// Decides which servers are down. A member is down if it has been silent for `down-after`, or busy
// for `busy-timeout`. The master also counts as down if its RESP port is dead, if its
// control port refuses connections, or if it is known to be dead.
void GroupMonitor::JudgeHealth() {
  for (const v1::Member& member : group().members()) {
    NodeHealth& health = nodes_[member.id()];
    health.down = HasBeenSilent(health.silent_since, health.down, health.status.pausing()) ||
                  health.status.busy_ms() >= group().settings().busy_timeout_ms();
    const bool data_port_dead =
        health.unreached ? RelayFindsDataPortDead(member.id())
                         : health.data_port.UnansweredFor(endpoint_.now()) >= DataPortTimeout();
    if (std::exchange(health.data_port_dead, data_port_dead) != data_port_dead)
      endpoint_.MarkChanged();
  }
  for (CandidateAddress& candidate : candidate_addresses_)
    candidate.down = HasBeenSilent(candidate.silent_since, candidate.down);

  bool down = false;
  if (group().has_master() && FindMember(group(), group().master().id()) == nullptr) {
    down = true;
  } else if (group().has_master()) {
    // A sentinel votes by what it sees itself, not by what another passes on.
    const NodeHealth& master = nodes_[group().master().id()];
    down = master.down || master.data_port_dead || master.port_closed_since || MasterIsDead() ||
           HasBeenSilent(master.out_of_reach_since, master_down_, master.status.pausing());
  } else if (!IsFailingOver(group())) {
    const CandidateAddress* candidate =
        FindCandidateAddress(group().epoch() == 0 ? entry_.address() : group().stock_master());
    down = candidate != nullptr && candidate->down;
  }
  if (std::exchange(master_down_, down) != down) peers_.SendHelloNow();
}

// A sentinel that cannot reach a member believes what the relaying voter says of its RESP port.
bool GroupMonitor::RelayFindsDataPortDead(uint64_t member) const {
  return std::ranges::any_of(peers_.all(), [&](const auto& each) {
    const Peer& peer = each.second;
    return SameAddress(peer.address, Find(member)->relay) && peers_.IsUp(peer) &&
           Contains(peer.hello.unusable(), member);
  });
}

Duration GroupMonitor::DataPortTimeout() const {
  return std::max<Duration>(DownAfter(group()), kShortestDataPortTimeout);
}

// Whether a server that last answered at `since` counts as down. `pausing` means that it is a
// master which has warned that it will stand still for a fork, so it is given `busy-timeout` as
// well.
bool GroupMonitor::HasBeenSilent(MonoTime since, bool was_down, bool pausing) {
  const Duration busy_timeout = FromMillis(pausing ? group().settings().busy_timeout_ms() : 0);
  const MonoTime limit = since + std::max({DownAfter(group()), 2 * PingInterval(), busy_timeout});
  return endpoint_.Due(was_down ? limit : std::max(limit, excused_until_));
}

bool GroupMonitor::VotesDown() const {
  return master_down_ && endpoint_.Since(master_refused_at_) > kLingerFor;
}

// Counts the voters that find the master down. A vote counts only if it is recent and names the
// current epoch, so that votes against one master never depose the next.
uint32_t GroupMonitor::DownVotes() const {
  if (group().epoch() == 0 || IsFailingOver(group())) return 0;
  uint32_t votes = VotesDown() ? 1 : 0;
  if (votes == 0 && !endpoint_.Due(excused_until_)) return 0;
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

// Both time limits here are shorter than half of `down-after`, which is how long a master waits
// before it drops a silent replica. So if the master's own isolation made it ask, the answers that
// it gave before are already too old to count.
bool GroupMonitor::HearsMasterAndMajority() const {
  const auto& voters = endpoint_.state().stored().voters();
  const int heard = std::count_if(voters.begin(), voters.end(), [&](const v1::Voter& voter) {
    const Peer* peer = peers_.Find(voter.id());
    return voter.id() == endpoint_.id() ||
           (peer != nullptr && endpoint_.Since(peer->heard_at) <= kVoterAnswersWithin);
  });
  const NodeHealth* master = Find(group().master().id());
  return 2 * heard > voters.size() && master != nullptr &&
         endpoint_.Since(master->answered_at) <= PingInterval() * 3 / 2;
}

void GroupMonitor::DoubtMastersPort() {
  const bool begins = !DoubtsMastersPort();
  port_doubted_at_ = endpoint_.now();
  if (!begins || !nodes_.contains(group().master().id())) return;
  port_doubted_since_ = endpoint_.now();
  nodes_[group().master().id()].data_port.CheckSoon();
  PingNow();
  peers_.SendHelloNow();
}

bool GroupMonitor::DoubtsMastersPort() const {
  return endpoint_.Since(port_doubted_at_) < kDoubtLasts;
}

bool GroupMonitor::MastersPortIsOpen() const {
  const NodeHealth* master = Find(group().master().id());
  return DoubtsMastersPort() && master != nullptr &&
         master->data_port.open_at() >= port_doubted_since_;
}

bool GroupMonitor::MastersPortIsSettled() {
  DoubtMastersPort();
  uint32_t unsure = MastersPortIsOpen() ? 0 : 1;
  for (const v1::Voter& voter : endpoint_.state().stored().voters()) {
    if (!peers_.IsUp(voter.id())) continue;
    const Peer& peer = *peers_.Find(voter.id());
    if (peer.hello_at < port_doubted_since_ || !Contains(peer.hello.port_open(), name())) ++unsure;
  }
  return unsure < group().settings().quorum() || ObjectivelyDown() ||
         endpoint_.Since(port_doubted_since_) > DataPortTimeout() + 3 * kHelloInterval;
}

bool GroupMonitor::IsUnreachableByQuorum(uint64_t member) const {
  const NodeHealth& health = *Find(member);
  uint32_t votes = health.unreached || health.data_port_dead ? 1 : 0;
  for (const v1::Voter& voter : endpoint_.state().stored().voters()) {
    if (!peers_.IsUp(voter.id())) continue;
    const v1::Hello& hello = peers_.Find(voter.id())->hello;
    votes += Contains(hello.unreached(), member) || Contains(hello.unusable(), member) ? 1 : 0;
  }
  return votes >= group().settings().quorum();
}

void GroupMonitor::Fill(v1::Hello& hello, bool leading) const {
  if (leading && DoubtsMastersPort()) hello.add_port_doubted(name());
  if (!leading && MastersPortIsOpen()) hello.add_port_open(name());
  if (death_ && IsNews(*death_)) {
    v1::Hello::Death& death = *hello.add_deaths();
    death.set_group(name());
    *death.mutable_master() = *death_;
  }
  for (const v1::Member& member : group().members()) {
    if (Find(member.id())->unreached) hello.add_unreached(member.id());
    if (Find(member.id())->data_port_dead) hello.add_unusable(member.id());
  }
}

void GroupMonitor::AddProblems(std::vector<std::string>& problems) const {
  if (refused()) {
    problems.push_back(fmt::format("{} refuses this sentinel's credentials; check `auth-pass {}`",
                                   FormatAddress(refused_by_), name()));
  }
  const auto one_port = [&](const v1::Address& address, uint32_t open, uint32_t closed) {
    problems.push_back(fmt::format("the node at {} answers on {} but not on {}; open both ports",
                                   FormatAddress(address), open, closed));
  };
  const auto check_control_port = [&](const v1::Address& address, const DataPort& port) {
    if (refused() || !port.AnswersAlone(endpoint_.now())) return;
    one_port(address, address.port(), address.control_port());
  };
  for (const CandidateAddress& candidate : candidate_addresses_)
    check_control_port(candidate.address, candidate.data_port);
  for (const v1::Member& member : group().members()) {
    const v1::Address& address = member.address();
    const NodeHealth& health = *Find(member.id());
    check_control_port(address, health.data_port);
    if (!health.down && health.silent_since - health.out_of_reach_since > DownAfter(group())) {
      problems.push_back(fmt::format("the node at {} is reached only by way of the sentinel at {}",
                                     FormatAddress(address), FormatAddress(health.relay)));
    }
    if (health.data_port_dead) one_port(address, address.control_port(), address.port());
  }
  for (const auto& [id, health] : nodes_) {
    if (group().shard() && LacksClusterMode(id)) {
      problems.push_back(
          fmt::format("the node at {} is in a shard, and needs `cluster-enabled yes`",
                      FormatAddress(health.address)));
    }
    if (health.duplicate_at - health.duplicate_since > Seconds(2) &&
        endpoint_.Since(health.duplicate_at) < Seconds(1)) {
      problems.push_back(
          fmt::format("the node at {} has the same id as the one at {}: stop the one with the "
                      "copied directory and empty it",
                      FormatAddress(health.duplicate), FormatAddress(health.address)));
    }
    if (!IsRecent(health.answered_at) || health.incarnation == 0 || IsFree(health) ||
        endpoint_.ensemble() == 0 || group().removed() ||
        Contains(endpoint_.state().committed().supersedes(), health.ensemble)) {
      continue;
    }
    const std::string owner = health.status.belongs_to().empty()
                                  ? "another ensemble, " + FormatId(health.ensemble)
                                  : "another group, " + health.status.belongs_to();
    problems.push_back(fmt::format("the node at {} belongs to {}, and is left alone",
                                   FormatAddress(health.address), owner));
  }
}

}  // namespace redoubt::sentinel
