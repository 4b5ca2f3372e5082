#include "node/cluster/cluster.h"

#include "common/log.h"
#include "node/cluster/slot_export.h"
#include "node/cluster/slot_import.h"
#include "node/engine/config/config.h"
#include "node/engine/debug_registry.h"
#include "node/engine/dispatch/blocking.h"
#include "node/engine/dispatch/transactions.h"
#include "node/pubsub/pubsub.h"
#include "node/tracking/tracking.h"

namespace redoubt {

Cluster::Cluster(Reactor& reactor, Config& config, Keyspace& keyspace, InfoRegistry& info,
                 DebugRegistry& debug, const CommandTable& table, Clients& clients,
                 Dispatcher& dispatcher, Pipeline& pipeline, Blocking& blocking, PubSub& pubsub,
                 Snapshots& snapshots, Role& role, const AssignmentExecutor& executor,
                 Transactions& transactions, Tracking& tracking)
    : dispatcher_(dispatcher),
      pubsub_(pubsub),
      transactions_(transactions),
      tracking_(tracking),
      psync_(*table.FindByFullName("psync")),
      hostname_(config.Text("cluster-announce-hostname")),
      endpoint_type_(config.Text("cluster-preferred-endpoint-type")),
      guard_(reactor, clients, dispatcher, role, executor.assignment(), endpoint_type_),
      sweeper_(reactor, keyspace, role.history()),
      relay_(reactor, pubsub, role, executor),
      search_(reactor, keyspace, clients, blocking),
      statistics_(config, info, dispatcher),
      env_{reactor,
           keyspace,
           table,
           clients,
           pipeline,
           blocking,
           snapshots,
           role,
           executor,
           guard_,
           sweeper_,
           config.Text("appendfsync"),
           config.Words("save"),
           stall_} {
  keyspace.Shard();
  debug.Add("stall-import", "<COPIED|PAUSED|NO>",
            "Let no move of slots to this node get beyond that point.",
            [this](CommandContext& ctx, ArgParser& args) -> Status {
              using enum SlotMove::Stall;
              const auto stall = args.Keyword("copied")   ? kAfterSnapshot
                                 : args.Keyword("paused") ? kInPause
                                                          : kNowhere;
              if (stall == kNowhere && !args.Keyword("no")) return errors::kSyntax;
              stall_ = stall;
              ctx.reply().Ok();
              return Ok();
            });
}

void Cluster::EndTurn() {
  if (move_ != nullptr) move_->EndTurn();
  FollowPause();
  SaveIfDue();
  relay_.EndTurn();
}

// Once the pause has begun, the target may already be serving the slots without the source knowing
// it.
void Cluster::FollowPause() {
  using enum SlotGuard::Mode;
  const SlotGuard::Mode mode = guard_.mode();
  if (std::exchange(seen_mode_, mode) == mode || (mode != kHeld && mode != kOverdue)) return;
  if (move_->order().side == MoveOrder::Side::kSource)
    Dismiss(ToSet(move_->order().slots), /*waiters_too=*/mode == kOverdue);
}

void Cluster::Dismiss(const SlotSet& slots, bool waiters_too) {
  const auto is_lost = [&slots](std::string_view key) { return slots[SlotOf(key)]; };
  // These keys may now change on another shard, where this node would not see it.
  transactions_.SpoilAll(is_lost);
  tracking_.InvalidateAll();
  if (!waiters_too) return;
  env_.blocking.RetryAll(is_lost);
  pubsub_.CloseShardChannels(is_lost);
}

// The target saves again after a move. Its save during the move lacks the writes that came later,
// which the source may already have had on disk.
void Cluster::SaveIfDue() {
  if (!save_due_ || env_.snapshots.child_running()) return;
  save_due_ = false;
  if (!env_.persists_by_snapshot()) return;
  if (const Status started = env_.snapshots.StartSave([](const Status&) {}); !started.ok())
    log::Warning("Cannot save the keys that have moved here: {}", started.message());
}

Status Cluster::CheckIsNode(Client& client) const {
  constexpr std::string_view kWords[] = {"psync", "?", "-1"};
  Request request{client, psync_, kWords, psync_.spec.flags, Request::Origin::kInquiry};
  if (dispatcher_.AdmitAt(Guard::Stage::kAcl, request).ok()) return Ok();
  return ErrorText{"NOPERM This command is for nodes, whose user may also run 'psync'"};
}

void Cluster::CarryOut(const Assignment& assignment) {
  const bool is_master = assignment.duty == Assignment::Duty::kMaster;
  const SlotSet served_before = served_;
  FollowMap(assignment.slot_map.get());
  FollowOrder(is_master ? assignment.move : std::nullopt);
  if (const SlotSet lost = served_before & ~served_; lost.any())
    Dismiss(lost, /*waiters_too=*/true);
  // Advance the move now, so that the next report tells the sentinels if the move cannot continue
  // under this assignment.
  if (move_ != nullptr) move_->EndTurn();
  relay_.Refresh();
  sweeper_.Sweep(is_master ? StraySlots() : SlotSet(),
                 assignment.slot_map != nullptr ? assignment.slot_map->generation : 0);
}

void Cluster::FollowOrder(const std::optional<MoveOrder>& order) {
  if (move_ != nullptr && (!order || order->id != move_->order().id)) {
    save_due_ |=
        move_->order().side == MoveOrder::Side::kTarget && served_[move_->order().slots.first];
    move_.reset();
    guard_.OnMoveEnded(order);
  }
  if (move_ != nullptr || !order) return;
  if (order->side == MoveOrder::Side::kSource) {
    move_ = std::make_unique<SlotExport>(env_, *order);
  } else {
    move_ = std::make_unique<SlotImport>(env_, *order);
  }
}

void Cluster::FollowMap(const SlotMap* map) {
  SlotSet served;
  if (map != nullptr && map->own_shard != SlotMap::kNoShard) {
    for (const SlotRange range : map->shards[map->own_shard].ranges) served |= ToSet(range);
  }
  env_.keyspace.hidden_slots() = map != nullptr ? ~served : SlotSet();
  if (std::exchange(served_, served) == served) return;
  statistics_.Forget(~served);
  log::Notice("This node's shard now has {} slots", served.count());
}

SlotImport* Cluster::FindImport(uint64_t id) const {
  const bool found = move_ != nullptr && move_->order().id == id &&
                     move_->order().side == MoveOrder::Side::kTarget;
  return found ? static_cast<SlotImport*>(move_.get()) : nullptr;
}

SlotSet Cluster::StraySlots() const {
  const SlotSet& hidden = env_.keyspace.hidden_slots();
  const SlotImport* import = move_ != nullptr ? FindImport(move_->order().id) : nullptr;
  return import != nullptr && import->begun() ? hidden & ~ToSet(import->order().slots) : hidden;
}

SlotReport Cluster::Report() const {
  const Database& db = env_.keyspace.database(0);
  return {.keys = db.VisibleSize(),
          .stray_keys = db.table().SizeOf(StraySlots()),
          .move = move_ != nullptr ? move_->report() : MoveReport{},
          .hostname = hostname_};
}

MoveReport::Stage Cluster::move_stage() const {
  return move_ != nullptr ? move_->report().stage : MoveReport::Stage{};
}

Topology Cluster::topology() const {
  const ReplicationSettings& settings = env_.role.directives().settings();
  return {env_.executor.assignment(),
          {settings.announced_host, static_cast<uint32_t>(settings.announced_port)},
          hostname_,
          endpoint_type_,
          env_.role.history().stream().offset(),
          env_.role.is_master() && !env_.role.claims_master()};
}

}  // namespace redoubt
