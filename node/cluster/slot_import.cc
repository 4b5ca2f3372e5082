#include "node/cluster/slot_import.h"

#include "node/cluster/slot_guard.h"
#include "node/cluster/stray_sweeper.h"
#include "node/engine/dispatch/blocking.h"
#include "node/engine/dispatch/pipeline.h"
#include "node/group/assignment_executor.h"

namespace redoubt {
namespace {

// Far above any command that the source accepts by default.
constexpr size_t kMaxImportedCommandBytes = size_t{4} << 30;
// This is shorter than the time after which the sentinels undo a stalled move, so that they learn
// the cause.
constexpr Seconds kMaxFsyncWait{8};
constexpr std::string_view kImportOver = "ERR the move has been given up";

bool IsLibrary(std::string_view name) { return name == "function|load"; }

}  // namespace

SlotImport::SlotImport(const Environment& environment, const MoveOrder& order)
    : SlotMove(environment, order), reader_(env_.table) {
  replayer_.kind = Client::Kind::kLog;
  replayer_.authenticated = true;
}

SlotImport::~SlotImport() {
  Abandon();
  env_.keyspace.notifier().SetListening(*this, false);
}

Status SlotImport::Take(CommandContext& ctx, std::string_view step, std::string_view bytes) {
  if (failed()) return Error("ERR {}", report_.error);
  if (!begun() && EqualsIgnoreCase(step, "begin")) return Begin(ctx);
  if (ctx.client().id != source_id_ || step_ == Step::kEnd)
    return ErrorText{"ERR this is not the link of a move that is being copied"};
  Fail(Continue(step, bytes));
  if (failed()) return Error("ERR {}", report_.error);
  env_.blocking.Suspend(ctx.client(), 0, [](Client& source) { source.reply.Error(kImportOver); });
  return Ok();
}

Status SlotImport::Begin(CommandContext& ctx) {
  if (CountKeys() > 0) return ErrorText{"TRYAGAIN old keys of these slots are still being deleted"};
  source_id_ = ctx.client().id;
  env_.sweeper.Spare(order_.slots);
  env_.keyspace.notifier().SetListening(*this, true);
  ctx.reply().Integer(0);
  return Ok();
}

Status SlotImport::Continue(std::string_view step, std::string_view bytes) {
  Owed owed;
  if (EqualsIgnoreCase(step, "data")) {
    if (step_ == Step::kSync) step_ = Step::kTail;
    if (step_ == Step::kSnapshot) owed.offset = env_.role.history().LastChange();
  } else if (EqualsIgnoreCase(step, "sync")) {
    step_ = Step::kSync;
    owed.disk_deadline = env_.reactor.clock().Now() + kMaxFsyncWait;
    if (env_.persists_by_snapshot() && CountKeys() > 0) save_ = Save::kDue;
  } else if (EqualsIgnoreCase(step, "end")) {
    step_ = Step::kEnd;
    env_.guard.Hold(order_);
  } else {
    return Error("the step {} is unknown", Quote(step.substr(0, 32)));
  }
  REDOUBT_TRY(Apply(bytes));
  if (step_ == Step::kEnd && !unapplied_.empty()) return Error("the last command is cut short");
  report_.bytes += bytes.size();
  report_.keys = CountKeys();
  owed_ = owed;
  return Ok();
}

Status SlotImport::Apply(std::string_view bytes) {
  if (unapplied_.size() > kMaxImportedCommandBytes) return Error("a command is over 4 GB");
  unapplied_.Append(bytes);
  // Replayed commands bypass the guards, so check here that they only write to the slots of the
  // move.
  const auto check = [this](const Command& command, Args args, std::string_view) {
    const std::string_view name = command.spec.name;
    bool inside = (command.spec.flags & kWrite) != 0 && name != "migrate";
    bool has_key = false;
    ForEachKey(command, args, [&](size_t position, uint16_t) {
      has_key = true;
      inside &= order_.slots.Contains(SlotOf(args[position]));
    });
    if ((inside && has_key) || IsLibrary(name) || (name == "ping" && args.size() == 1)) return Ok();
    return Error("{} is no write to the slots that are moving", Quote(name));
  };
  REDOUBT_TRY_ASSIGN(const size_t whole, reader_.Read(unapplied_.view(), check));
  const auto on_error = [this](Args command, std::string_view error) {
    // A library that is here already stays as it is.
    if (IsLibrary(env_.table.Resolve(command)->spec.name)) return Ok();
    return Error("{} {} failed on the target: {}", Quote(command[0]),
                 Quote(command[1].substr(0, 128)), error);
  };
  REDOUBT_TRY(env_.pipeline.Replay(replayer_, unapplied_.view().substr(0, whole), on_error).status);
  unapplied_.Consume(whole);
  return Ok();
}

Status SlotImport::Advance() {
  if (env_.executor.lacks_replicas())
    return Error("the target has fewer replicas than min-replicas-to-write");
  if (!begun() || (env_.stall == Stall::kAfterSnapshot && step_ == Step::kSync) ||
      (env_.stall == Stall::kInPause && step_ == Step::kEnd))
    return Ok();
  if (owed_ && !owed_->offset) {
    owed_->offset = env_.role.history().LastChange();
    if (step_ == Step::kEnd) REDOUBT_TRY(Seal(*owed_->offset));
  }
  Client* source = env_.clients.Find(source_id_);
  if (source == nullptr || (owed_ && !env_.blocking.IsBlocked(*source))) {
    owed_.reset();
    const bool whole = report_.stage == MoveReport::Stage::kImported;
    return whole ? Ok() : Error("the source's connection was closed");
  }
  if (save_ != Save::kNone) return AdvanceSave();
  if (!owed_) return Ok();
  if (owed_->disk_deadline && !IsOnDisk(*owed_->offset)) {
    env_.snapshots.StartAofSync();
    if (env_.reactor.clock().Now() < *owed_->disk_deadline) return Ok();
    return Error("the target's AOF did not have the keys on disk within {} s",
                 kMaxFsyncWait.count());
  }
  if (!env_.executor.IsReplicated(*owed_->offset)) return Ok();
  owed_.reset();
  source->reply.Integer(static_cast<int64_t>(report_.keys));
  env_.blocking.Finish(*source);
  return Ok();
}

Status SlotImport::AdvanceSave() {
  // The sentinels undo a move that makes no progress. A save may take long, and so may another
  // child that has to end first, so a child's progress is reported as the move's.
  const uint64_t written = env_.snapshots.child_progress();
  if (std::exchange(keys_saved_, written) != written) ++report_.bytes;
  if (env_.snapshots.child_running() || save_ == Save::kRunning) return Ok();
  const auto on_saved = [this](const Status& outcome) {
    save_ = Save::kNone;
    Fail(outcome.WithContext("the target cannot save the keys"));
  };
  REDOUBT_TRY(env_.snapshots.StartSave(on_saved).WithContext("the target cannot save the keys"));
  save_ = Save::kRunning;
  return Ok();
}

Status SlotImport::Seal(uint64_t offset) {
  if (env_.append_fsync == "always" && !IsOnDisk(offset))
    return Error("the target cannot write its AOF");
  report_.stage = MoveReport::Stage::kImported;
  report_.offset = offset;
  return Ok();
}

// Also true where the AOF is off. An AOF that awaits a rewrite has nothing on the disk.
bool SlotImport::IsOnDisk(uint64_t offset) const {
  return !env_.snapshots.aof_enabled() || env_.snapshots.SyncedOffset() >= offset;
}

void SlotImport::Abandon() {
  if (std::exchange(save_, Save::kNone) == Save::kRunning) env_.snapshots.CancelSnapshot();
  Client* source = owed_ ? env_.clients.Find(source_id_) : nullptr;
  owed_.reset();
  if (source != nullptr) env_.blocking.Fail(*source, kImportOver);
}

void SlotImport::OnTableReplaced(int, const KeyTable&, const KeyTable&) {
  Fail(Error("the target was flushed"));
}

size_t SlotImport::CountKeys() const {
  return env_.keyspace.database(0).table().SizeOf(ToSet(order_.slots));
}

}  // namespace redoubt
