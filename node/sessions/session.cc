#include "node/sessions/session.h"

#include <algorithm>

#include "common/acl/user.h"
#include "common/log.h"
#include "common/numbers.h"
#include "node/engine/clients/clients.h"
#include "node/engine/dispatch/dispatcher.h"
#include "node/sessions/sessions.h"

namespace redoubt {
namespace {

// A proxy takes a frame whole before it passes it on, unless the frame is large.
constexpr size_t kFullFrameBytes = 16 << 10;

}  // namespace

Session::Session(Sessions& sessions, Client& client, const SessionId& id,
                 const Resumption& resumption, SessionState state)
    : sessions_(sessions),
      client_(client),
      ledger_(sessions.log(), id, resumption),
      state_(sessions.services(), client, std::move(state)),
      frame_start_(client.connection->output_position()),
      resumed_(resumption.position.sent > 0),
      blocked_millis_(resumption.position.blocked_millis) {}

void Session::FinishAttaching() {
  if (const Status restored = state_.Restore(); !restored.ok()) {
    End(fmt::format("its state cannot be restored: {}", restored.message()));
    return;
  }
  attached_ = true;
  if (resumed_) state_.InvalidateCache();
  if (!ledger_.is_requeued()) state_.RestoreTransaction();
  EndFrame();
}

bool Session::IsFinished() const {
  const Connection& connection = *client_.connection;
  // SESSION END never gets its turn behind a command that is blocked.
  return finished_ || connection.input().ends_with(SessionClient::kEnd) ||
         (client_.quitting && end_reason_.empty() && connection.output().empty());
}

Session::Traits Session::TraitsOf(const Command& command) const {
  const uint32_t flags = command.spec.flags;
  const Sessions::Commands& known = sessions_.commands();
  // CLIENT NO-EVICT needs an administrator's rights, but it is only a part of the state.
  const bool admin = (flags & kAdmin) != 0 && &command != known.no_evict;
  const bool once_only = admin || &command == known.migrate;
  const bool is_data = (flags & (kWrite | kReadOnly | kMayReplicate)) != 0;
  return {.plain = is_data && !once_only && (flags & kFlushes) == 0 &&
                   (command.categories & acl::kScripting) == 0,
          .may_write = (flags & (kWrite | kMayReplicate)) != 0,
          .once_only = once_only,
          .secret = admin,
          .changes_scripts = &command == known.script_load || &command == known.script_flush};
}

Session::Traits Session::TraitsOfRequest(const Command* command) const {
  if (command == nullptr || !client_.authenticated) return {.plain = false};
  if (client_.transaction == nullptr) [[likely]]
    return TraitsOf(*command);
  Traits all{.plain = (command->spec.flags & kNotQueued) == 0};
  if ((command->spec.flags & kRunsTransaction) == 0 || client_.transaction->aborted) return all;
  for (const Transaction::Queued& queued : client_.transaction->commands) {
    const Traits each = TraitsOf(*queued.command);
    all.may_write |= each.may_write;
    all.once_only |= each.once_only;
    all.secret |= each.secret;
    all.changes_scripts |= each.changes_scripts;
  }
  return all;
}

SessionLink::Verdict Session::BeforeRequest(const Command* command, Args& args, size_t bytes) {
  const Sessions::Commands& known = sessions_.commands();
  if (command == known.confirm && args.size() == 3) {
    Confirm(args[2]);
    Consumed(bytes);
    return Verdict::kTaken;
  }
  if (command == known.end || orphaned_) [[unlikely]] {
    finished_ = command == known.end;
    client_.connection->Close();
    return Verdict::kTaken;
  }
  command_ = command;
  traits_ = TraitsOfRequest(command);
  if (!traits_.plain) sessions_.EndWrites();
  if (command != nullptr && (!traits_.plain || ledger_.is_resent())) [[unlikely]] {
    const Verdict verdict = Screen(*command, args);
    if (verdict == Verdict::kTaken && framing_) AfterRequest(bytes);
    if (verdict != Verdict::kRun) return verdict;
  }
  requeue_mark_ = client_.reply.Mark();
  return traits_.may_write ? AdmitWrite() : Verdict::kRun;
}

SessionLink::Verdict Session::Screen(const Command& command, Args& args) {
  if (traits_.once_only && ledger_.is_resent())
    return End(fmt::format("its '{}' may have run, and is never sent twice", command.spec.name));
  if (traits_.changes_scripts && !sessions_.MayAppend() && !sessions_.in_command())
    return Verdict::kPostpone;
  const Sessions::Commands& known = sessions_.commands();
  if ((&command == known.sync || &command == known.psync) && client_.transaction == nullptr) {
    sessions_.services().dispatcher.ReplyError(
        client_, "ERR Replication cannot pass through a session; connect to a node");
    sessions_.clients().Wrote(client_);
    return Verdict::kTaken;
  }
  if (ledger_.is_first_unanswered()) SubstituteBlocked(command, args);
  state_.NoteChannels(command, args);
  return Verdict::kRun;
}

// XREAD's "$" must stand for the id that it stood for when it first blocked. The substitute comes
// from the client, and a write is replicated as it arrived, so a write never gets one.
void Session::SubstituteBlocked(const Command& command, Args& args) {
  const std::string* request = state_.BlockedAs();
  if (request == nullptr || traits_.may_write || (command.spec.flags & kBlocking) == 0) return;
  ParsedArgs parsed;
  RequestParser().Parse(*request, {}, parsed);
  if (parsed.views.size() != args.size()) return;
  substitute_.Assign(parsed.views);
  args = substitute_.args();
}

SessionLink::Verdict Session::AdmitWrite() {
  if (sessions_.in_command()) [[unlikely]] {
    // Another client's slow command is half done, and the journal is not ours to use. The guards
    // answer BUSY or LOADING to all that may write, except to PUBLISH and its like.
    traits_.may_write = false;
    const bool refused = (command_->spec.flags & kLoading) == 0 ||
                         (client_.transaction && (client_.transaction->all_flags & kLoading) == 0);
    if (refused) return Verdict::kRun;
    sessions_.ResumePostponedLater();
    return Verdict::kPostpone;
  }
  if (!ledger_.registered()) [[unlikely]] {
    if (!sessions_.MayAppend()) return Verdict::kPostpone;
    if (!sessions_.MakeRoomInTable()) return End("session-max-count sessions are attached");
    client_.reveals_data = true;
  }
  while (!ledger_.AdmitWrite(open_bytes(), sessions_.max_unconfirmed(), client_.user->name())) {
    if (FindConfirmation()) continue;
    EndFrame();
    sessions_.clients().Wrote(client_);
    return Verdict::kPostpone;
  }
  BeginWrite();
  return Verdict::kRun;
}

void Session::BeginWrite() {
  sessions_.log().BeginWrites();
  effects_before_ = sessions_.CountEffects();
}

void Session::NoteWrite() {
  if (!traits_.may_write || ledger_.wrote() || !sessions_.HasEffectsSince(effects_before_)) return;
  ledger_.Flag(FrameHeader::kWrote);
  sessions_.AddWriter(*this);
}

void Session::AfterRequest(size_t bytes) {
  if (!attached_) [[unlikely]]
    return FinishAttaching();
  Consumed(bytes);
  if (ledger_.is_requeued()) [[unlikely]]
    return AfterRequeued(bytes);
  if (client_.waiting == Client::Waiting::kBlocked) [[unlikely]] {
    blocked_bytes_ = bytes;
    ledger_.Flag(FrameHeader::kBlocked);
  } else {
    if (ledger_.is_first_unanswered()) state_.NoteUnblocked();
    NoteWrite();
    ledger_.Advance(bytes, client_.transaction != nullptr);
  }
  if (!traits_.plain) {
    state_.NoteRequest(command_);
    if (traits_.secret) ledger_.MarkSecret();
    if (sessions_.ShareScripts()) client_.reveals_data = true;
    sessions_.EndWrites();
  }
  if (ledger_.secret() || open_bytes() >= kFullFrameBytes) EndFrame();
}

// The client has had the reply to this part of an open MULTI from the connection before.
void Session::AfterRequeued(size_t bytes) {
  client_.reply.buffer().Truncate(requeue_mark_);
  NoteWrite();
  if (client_.transaction == nullptr) {
    End("its open MULTI cannot be restored");
    return;
  }
  ledger_.Advance(bytes, true);
  if (!ledger_.is_requeued()) state_.RestoreTransaction();
}

void Session::EndRun() { sessions_.EndWrites(); }

int64_t Session::TimeLeft(int64_t timeout_millis) {
  if (timeout_millis == 0 || !ledger_.is_first_unanswered()) return timeout_millis;
  return timeout_millis -
         static_cast<int64_t>(std::min(blocked_millis_, static_cast<uint64_t>(timeout_millis - 1)));
}

void Session::BeforeRetry() {
  if (traits_.may_write) BeginWrite();
}

void Session::AfterRetry() {
  if (client_.waiting != Client::Waiting::kBlocked) NoteWrite();
  sessions_.EndWrites();
}

void Session::OnUnblocked() {
  ledger_.Advance(std::exchange(blocked_bytes_, 0), false);
  state_.NoteUnblocked();
}

// A receipt must not hold a password. It also belongs to one user, and resuming needs that user's
// password, so the client has to confirm the change before it writes again.
void Session::OnLogin(std::optional<std::string_view> password) {
  state_.NoteLogin(password);
  ledger_.MarkSecret();
}

bool Session::Confirm(std::string_view number) {
  return ledger_.Confirm(ParseUnsigned(number).value_or(0), sessions_.MayAppend());
}

bool Session::FindConfirmation() {
  const std::string_view input = client_.connection->input();
  bool found = false;
  for (ParsedArgs parsed;; parsed.Clear()) {
    const RequestParser::Outcome outcome =
        searcher_.Parse(input.substr(searched_bytes_), {.max_bulk_bytes = INT32_MAX}, parsed);
    if (outcome.kind == RequestParser::Outcome::kIncomplete) return found;
    if (outcome.kind == RequestParser::Outcome::kError) {
      // No confirmation can be found behind it, so the write would wait for ever.
      if (!found) End("ERR " + searcher_.error());
      return found;
    }
    searched_bytes_ += outcome.bytes;
    const Args args = parsed.views;
    if (args.size() == 3 &&
        sessions_.services().table.Resolve(args) == sessions_.commands().confirm)
      found |= Confirm(args[2]);
  }
}

void Session::Consumed(size_t bytes) {
  if (searched_bytes_ < bytes) searcher_.Restart();
  searched_bytes_ -= std::min(searched_bytes_, bytes);
}

void Session::OnInputWhilePostponed() {
  if (framing_ && FindConfirmation()) sessions_.clients().ResumePostponed(client_);
}

void Session::BeforeRelease() {
  if (client_.quitting) ledger_.Flag(FrameHeader::kLast);
  EndFrame();
  if (client_.quitting) framing_ = false;
}

void Session::EndFrame() {
  if (!framing_) return;
  // Until the open MULTI has been queued again, the state is not yet the one that the client holds.
  const std::string_view changes = ledger_.is_requeued() ? "" : state_.CollectChanges();
  if (open_bytes() == 0 && changes.empty() && !ledger_.has_news()) return;
  // MONITOR shows the commands of every user.
  if (client_.monitoring) ledger_.MarkSecret();
  ByteBuffer& output = client_.reply.buffer();
  ledger_.EndFrame(output, output.size() - open_bytes(), changes, client_.user->name());
  frame_start_ = client_.connection->output_position();
  if (!changes.empty()) state_.ClearChanges();
}

SessionLink::Verdict Session::End(std::string_view reason) {
  if (!framing_) return Verdict::kTaken;
  if (attached_) EndFrame();
  framing_ = false;
  end_reason_ = reason;
  client_.reply.Error(sessions_.NoteEnd(client_, "SESSIONENDED", reason).message());
  client_.quitting = true;
  sessions_.clients().Wrote(client_);
  return Verdict::kTaken;
}

}  // namespace redoubt
