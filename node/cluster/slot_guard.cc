#include "node/cluster/slot_guard.h"

#include "node/cluster/endpoints.h"
#include "node/engine/clients/clients.h"
#include "node/replication/role.h"

namespace redoubt {
namespace {

// Long enough for the sentinels to lose their leader in the middle of a move, and elect another.
constexpr Seconds kMaxHold{5};
constexpr Millis kMaxThrottle{25};

constexpr ErrorText kCrossSlot{"CROSSSLOT Keys in request don't hash to the same slot"};
constexpr ErrorText kNotServed{"CLUSTERDOWN Hash slot not served"};
constexpr ErrorText kChangingOwner{
    "TRYAGAIN Slots are changing their owner, and wait for the sentinels to say which it is"};

bool HasOneKey(const Command& command) {
  const auto& [first, second, third] = command.spec.keys;
  return command.first_key != 0 && first.last == 0 && second.find == KeySpec::Find::kNone;
}

bool IsAboutChannels(const Command& command) { return (command.spec.flags & kPubSub) != 0; }

// A replica's SPUBLISH would reach nobody but its own subscribers.
bool SuitsReplica(const Request& request) {
  if (IsAboutChannels(request.command)) return (request.flags & kMayReplicate) == 0;
  // A script's write is refused later, in Redis's words.
  return request.client.reads_replica &&
         ((request.flags & kWrite) == 0 || request.origin == Request::Origin::kScript);
}

Status Redirect(const Request& request, uint16_t slot, std::string_view host, uint32_t port) {
  if (request.origin == Request::Origin::kScript)
    return ErrorText{"ERR Script attempted to access a non local key in a cluster node"};
  return Error("MOVED {} {}:{}", slot, host, port);
}

}  // namespace

SlotGuard::SlotGuard(Reactor& reactor, Clients& clients, Dispatcher& dispatcher, const Role& role,
                     const Assignment& assignment, const std::string& endpoint_type)
    : clients_(clients),
      role_(role),
      assignment_(assignment),
      endpoint_type_(endpoint_type),
      timeout_(reactor) {
  dispatcher.SetGuard(Stage::kCluster, this);
}

inline void SlotGuard::Reach::Add(const Command& command, Args args) {
  const auto add_key = [&](size_t position, uint16_t /*flags*/) {
    const uint16_t next = SlotOf(args[position]);
    crosses |= slot.value_or(next) != next;
    slot = next;
  };
  if (HasOneKey(command)) [[likely]]
    return add_key(command.first_key, 0);
  // A request that is malformed gets its error from the handler.
  ForEachKey(command, args, add_key);
  runs_script |= (command.spec.flags & kNoMandatoryKeys) != 0;
  flushes |= (command.spec.flags & kFlushes) != 0;
}

Status SlotGuard::Admit(Request& request) {
  Reach reach;
  reach.Add(request.command, request.args);
  const Transaction* transaction = request.client.transaction.get();
  if (transaction != nullptr && (request.command.spec.flags & kRunsTransaction) != 0) [[unlikely]] {
    if (transaction->aborted) return Ok();
    for (const auto& [command, queued] : transaction->commands) reach.Add(*command, queued.args());
  }
  if (reach.crosses) [[unlikely]] {
    if (request.origin != Request::Origin::kScript) return kCrossSlot;
    return Error(
        "ERR Command '{}' in script attempted to access keys that don't hash to the same slot",
        request.command.spec.name);
  }
  if (mode_ != Mode::kOpen && MustWait(request, reach)) [[unlikely]] {
    if (request.origin != Request::Origin::kClient || mode_ == Mode::kOverdue)
      return kChangingOwner;
    request.postponed = has_postponed_ = true;
    return Ok();
  }
  return reach.slot ? Route(request, *reach.slot) : Ok();
}

Status SlotGuard::Route(const Request& request, uint16_t slot) const {
  const SlotMap* map = assignment_.slot_map.get();
  if (map == nullptr) return kNotServed;
  if (const uint16_t owner = map->owners[slot]; owner != map->own_shard) {
    const SlotMap::Node& master = map->shards[owner].nodes.front();
    return Redirect(request, slot, EndpointOf(master, endpoint_type_), master.port);
  }
  // A node without a role is handled by the next guard.
  if (role_.kind() != Role::Kind::kReplica) [[likely]]
    return Ok();
  if (SuitsReplica(request) && map->generation >= required_generation_) return Ok();
  // The shard map may not show the new master yet, so redirect to the node that this replica
  // follows. The map supplies only that node's host name.
  const HostPort& upstream = role_.upstream().address;
  SlotMap::Node master{.host = upstream.host};
  for (const SlotMap::Node& node : map->shards[map->own_shard].nodes) {
    if (node.id == assignment_.source.id) master.hostname = node.hostname;
  }
  return Redirect(request, slot, EndpointOf(master, endpoint_type_), upstream.port);
}

bool SlotGuard::MustWait(const Request& request, const Reach& reach) {
  const bool touches = reach.slot && slots_.Contains(*reach.slot);
  if (mode_ != Mode::kThrottled) {
    // A script may use keys that it did not declare, and cannot wait once it has begun.
    return touches || reach.flushes ||
           (reach.runs_script && holds_scripts_ && mode_ == Mode::kHeld);
  }
  if (!touches || ((request.flags & kWrite) == 0 && !reach.runs_script)) return false;
  if (allowance_bytes_ <= 0) return request.origin == Request::Origin::kClient;
  constexpr int64_t kFramingBytes = 8;
  for (const std::string_view word : request.args)
    allowance_bytes_ -= std::ssize(word) + kFramingBytes;
  return false;
}

void SlotGuard::Hold(const MoveOrder& order) {
  slots_ = order.slots;
  holds_scripts_ = order.side == MoveOrder::Side::kSource;
  pause_.Begin(order);
  UpdateMode();
  timeout_.After(kMaxHold, [this] {
    pause_.OnTimeout();
    UpdateMode();
  });
}

void SlotGuard::Throttle(SlotRange slots, int64_t bytes) {
  slots_ = slots;
  allowance_bytes_ = bytes;
  UpdateMode(Mode::kThrottled);
  timeout_.After(kMaxThrottle, [this] { Unthrottle(); });
}

void SlotGuard::Unthrottle() { UpdateMode(); }

void SlotGuard::OnMoveEnded(const std::optional<MoveOrder>& next) {
  pause_.OnOrder(next);
  UpdateMode();
}

void SlotGuard::UpdateMode(Mode otherwise) {
  using enum agent::SlotPause::State;
  mode_ = pause_.state() == kWaiting   ? Mode::kHeld
          : pause_.state() == kOverdue ? Mode::kOverdue
                                       : otherwise;
  timeout_.Cancel();
  if (std::exchange(has_postponed_, false)) clients_.ResumePostponed();
}

}  // namespace redoubt
