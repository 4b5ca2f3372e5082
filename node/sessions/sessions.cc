#include "node/sessions/sessions.h"

#include <algorithm>

#include "common/acl/user.h"
#include "common/log.h"
#include "common/random.h"
#include "node/engine/clients/clients.h"
#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"
#include "node/monitoring/client_description.h"
#include "node/replication/group_member.h"

namespace redoubt {
namespace {

constexpr Millis kSessionSweepPeriod{100};
constexpr int kMaxForgottenPerSweep = 5000;
// Clients get this long to confirm their replies, or to come back for them after a failover.
constexpr Seconds kOverMemoryPatience{10};

// A client's id is the same on every node, so that an id which an application has noted, as for
// CLIENT TRACKING's REDIRECT, outlives a failover. It is above all ordinary ids, and has at most 14
// digits, which Lua and JavaScript keep exactly.
uint64_t ClientIdOf(const SessionId& id) {
  constexpr uint64_t kFirst = uint64_t{1} << 45;
  return kFirst + id.words[1] % kFirst;
}

}  // namespace

Sessions::Sessions(Reactor& reactor, Config& config, InfoRegistry& info, Clients& clients,
                   Pipeline& pipeline, ScriptCache& scripts, Role& role, const Admission& admission,
                   const GroupMember& group, const ConnectionState::Services& services)
    : reactor_(reactor),
      clients_(clients),
      role_(role),
      keyspace_(role.keyspace()),
      journal_(keyspace_.notifier().journal()),
      admission_(admission),
      group_(group),
      services_(services),
      timeout_seconds_(config.Integer("session-timeout")),
      max_count_(config.Integer("session-max-count")),
      max_bytes_(config.Integer("session-max-memory")),
      store_(journal_, pipeline, scripts, [this] { OnTableLoaded(); }),
      sweeper_(reactor) {
  clients.OnClose([this](Client& client) {
    if (client.session != nullptr) OnClosed(client);
  });
  role.OnChange([this] { OnRoleChanged(); });
  AddInfo(info);
}

void Sessions::AddInfo(InfoRegistry& info) {
  info.Add("clients", [this](InfoWriter& out) {
    out.Field("sessions_attached", by_client_.size());
    out.Field("sessions_registered", log().table().rows().size());
    out.Field("sessions_reply_bytes", log().table().bytes());
  });
  info.Add("stats", [this](InfoWriter& out) {
    out.Field("sessions_opened", stats_.opened);
    out.Field("sessions_resumed", stats_.resumed);
    out.Field("sessions_ended", stats_.ended);
  });
  info.OnResetStats([this] { stats_ = {}; });
}

Status Sessions::Attach(Client& client, const SessionId& id, const SessionPosition& position,
                        SessionState state) {
  REDOUBT_TRY(CheckMayAttach(position));
  AdoptRows();
  const auto known = known_.find(id);
  Presence* presence = known != known_.end() ? &known->second : nullptr;
  const Resumption resumption =
      DecideResumption(position, log().table().Find(id),
                       presence != nullptr ? presence->generation : 0, client.user->name());
  REDOUBT_TRY(Judge(client, presence, resumption, state));
  for (std::string_view rest = resumption.frames; !rest.empty(); rest = SkipFrames(rest, 1)) {
    if (!state.Apply(ParseSessionInput(rest).text))
      return NoteEnd(client, "SESSIONENDED", "its receipt is malformed");
  }
  StartServing();
  Connect(client, id, resumption, std::move(state));
  return Ok();
}

Status Sessions::CheckMayAttach(const SessionPosition& position) const {
  if (keyspace_.sharded()) return ErrorText{"ERR A sharded cluster has no sessions"};
  if (!is_master()) return ErrorText{"TRYAGAIN This node is not the master"};
  // A session that is open already loses nothing by going on for as long as it can.
  if (position.received.number == 0 &&
      !group_.assignment().member_features.Has(Feature::kProxySessions))
    return ErrorText{"NOSESSIONS A member of this group is of a release without sessions"};
  // The slow command may be this session's own. A new session is let in, to send SCRIPT KILL.
  if (journal_.in_nested_unit() && position.sent > 0)
    return ErrorText{"TRYAGAIN This node is busy"};
  return Ok();
}

Status Sessions::Judge(Client& client, const Presence* presence, const Resumption& resumption,
                       const SessionState& state) {
  using enum Resumption::Verdict;
  const auto end = [&](std::string_view reason) { return NoteEnd(client, "SESSIONENDED", reason); };
  if (resumption.verdict == kMalformed) return ErrorText{"ERR The position contradicts itself"};
  if (resumption.verdict == kOvertaken)
    return ErrorText{"ERR The session has attached with a later generation"};
  if (presence != nullptr) {
    const std::string& reason =
        presence->attached != nullptr ? presence->attached->end_reason() : presence->end_reason;
    if (!reason.empty()) return end(reason);
  }
  if (resumption.verdict == kWriteLost) {
    return NoteEnd(client, "SESSIONLOST",
                   "this master lacks a write that was acknowledged, or the session has expired");
  }
  if (resumption.verdict == kInDoubt)
    return end("this master does not know it, and an unanswered write may have run");
  if (resumption.verdict == kRepliesMissing)
    return end("a write has run, but the replies up to it cannot be recovered");
  const std::string* user = state.Find(SessionState::kUser);
  const bool needs_login = user != nullptr || !resumption.frames.empty();
  if (resumption.verdict == kOtherUser || (needs_login && !client.authenticated) ||
      (user != nullptr && *user != client.user->name()))
    return end("the connection is not logged in as its user");
  // Those writes were admitted on the promise of more copies than they have now.
  if (!resumption.frames.empty() && admission_.lacks_replicas())
    return ErrorText{"TRYAGAIN This master has fewer replicas than min-replicas-to-write"};
  return Ok();
}

void Sessions::Connect(Client& client, const SessionId& id, const Resumption& resumption,
                       SessionState state) {
  const auto [known, is_new] = known_.try_emplace(id);
  Presence& presence = known->second;
  if (presence.attached != nullptr) {
    if (resumption.closes_earlier_connection) presence.attached->client().connection->Close();
  } else if (!is_new) {
    detached_.erase(presence.place);
  }
  client.reply.buffer().Append(resumption.frames);
  clients_.SetAlias(client, ClientIdOf(id));
  std::unique_ptr<Session>& session = by_client_[&client];
  session = std::make_unique<Session>(*this, client, id, resumption, std::move(state));
  client.session = session.get();
  presence = {.attached = session.get(), .generation = resumption.position.generation};
  ++(resumption.position.received.number > 0 ? stats_.resumed : stats_.opened);
}

void Sessions::StartServing() {
  if (std::exchange(serving_, true)) return;
  const auto find = [this](std::string_view name) { return services_.table.FindByFullName(name); };
  commands_ = {.confirm = find("session|confirm"),
               .end = find("session|end"),
               .no_evict = find("client|no-evict"),
               .migrate = find("migrate"),
               .script_load = find("script|load"),
               .script_flush = find("script|flush"),
               .sync = find("sync"),
               .psync = find("psync")};
  // Each master of a group has an epoch of its own.
  keyspace_.set_cursor_origin(group_.managed() ? group_.assignment().epoch.value()
                                               : ThreadRandom().Next());
  store_.StartSharingScripts();
  if (!sweeper_.pending()) sweeper_.Every(kSessionSweepPeriod, [this] { Sweep(); });
}

Status Sessions::NoteEnd(const Client& client, std::string_view code, std::string_view reason) {
  ++stats_.ended;
  log::Verbose("The session of the client at {} cannot go on: {}", PeerAddressOf(client), reason);
  return Error("{} {}", code, reason);
}

void Sessions::EndWrites() {
  if (in_command()) return;
  for (Session* session : writers_) session->EndFrameOfWrites();
  writers_.clear();
  log().EndWrites();
}

bool Sessions::ShareScripts() {
  if (!store_.has_scripts_to_share() || !MayAppend()) return false;
  log().BeginWrites();
  store_.ShareScripts();
  return true;
}

void Sessions::ResumePostponedLater() {
  reactor_.Post([this] { clients_.ResumePostponed(); });
}

void Sessions::OnClosed(Client& client) {
  const std::unique_ptr<Session> session = std::move(by_client_.extract(&client).mapped());
  client.session = nullptr;
  const auto known = known_.find(session->id());
  if (known == known_.end() || known->second.attached != session.get()) return;
  const bool finished = session->IsFinished();
  if (log().table().Find(session->id()) == nullptr && (finished || session->end_reason().empty())) {
    known_.erase(known);
    return;
  }
  known->second.end_reason = session->end_reason();
  Detach(known->first, known->second);
  if (finished) ExpireSoon(known->second);
}

void Sessions::OnRoleChanged() {
  if (is_master()) return;
  rows_adopted_ = false;
  known_.clear();
  detached_.clear();
  if (!std::exchange(serving_, false)) return;
  store_.StopSharingScripts();
  for (const auto& [client, session] : by_client_) {
    session->Orphan();
    // The client that changed the role gets its reply, and is closed at its next request.
    if (!client->executing && !AwaitsShutdown(*client)) client->connection->Close();
  }
}

void Sessions::OnTableLoaded() {
  if (!std::exchange(rows_adopted_, false) && sweeper_.pending()) return;
  sweeper_.Every(kSessionSweepPeriod, [this] { Sweep(); });
}

// The rows that this master has inherited count as detached from now.
void Sessions::AdoptRows() {
  if (std::exchange(rows_adopted_, true)) return;
  for (const auto& [id, row] : log().table().rows()) {
    if (const auto [known, is_new] = known_.try_emplace(id); is_new) Detach(id, known->second);
  }
}

void Sessions::Detach(const SessionId& id, Presence& presence) {
  presence.attached = nullptr;
  presence.detached_at = reactor_.clock().Now();
  presence.place = detached_.insert(detached_.end(), id);
}

void Sessions::ExpireSoon(Presence& presence) {
  presence.detached_at = MonoTime::min();
  detached_.splice(detached_.begin(), detached_, presence.place);
}

void Sessions::ForgetOldest() {
  log().Remove(detached_.front());
  known_.erase(detached_.front());
  detached_.pop_front();
}

bool Sessions::MakeRoomInTable() {
  while (std::ssize(log().table().rows()) >= max_count_) {
    if (detached_.empty()) return false;
    ForgetOldest();
  }
  return true;
}

void Sessions::Sweep() {
  if (!MayAppend()) return;
  AdoptRows();
  log().BeginWrites();
  store_.ShareScripts();
  const MonoTime expired = reactor_.clock().Now() - Seconds(timeout_seconds_);
  for (int left = kMaxForgottenPerSweep; left > 0 && !detached_.empty(); --left) {
    if (known_.at(detached_.front()).detached_at > expired && std::ssize(detached_) <= max_count_)
      break;
    ForgetOldest();
  }
  EnforceMemoryLimit();
  log().EndWrites();
}

// Over the limit, a session's write already waits until all its replies are confirmed. If that does
// not help, the session that holds the most is ended.
void Sessions::EnforceMemoryLimit() {
  if (!IsOverMemoryLimit()) return over_memory_since_.reset();
  const MonoTime now = reactor_.clock().Now();
  if (!over_memory_since_) over_memory_since_ = now;
  if (now - *over_memory_since_ < kOverMemoryPatience) return;
  std::vector<std::pair<size_t, SessionId>> by_size;
  for (const auto& [id, row] : log().table().rows()) by_size.emplace_back(row.frames.size(), id);
  std::ranges::sort(by_size, std::greater(), [](const auto& each) { return each.first; });
  for (const auto& [bytes, id] : by_size) {
    if (!IsOverMemoryLimit()) break;
    constexpr std::string_view kReason = "its unconfirmed replies were over session-max-memory";
    log::Warning("Ending a session with {} bytes of unconfirmed replies, over session-max-memory",
                 bytes);
    Presence& presence = known_.at(id);
    presence.end_reason = kReason;
    if (presence.attached != nullptr) presence.attached->client().Dismiss(kReason);
    log().Remove(id);
  }
}

}  // namespace redoubt
