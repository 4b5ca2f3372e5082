#include "node/cluster/publish_relay.h"

#include <algorithm>

#include "common/log.h"
#include "node/group/assignment_executor.h"
#include "node/pubsub/pubsub.h"

namespace redoubt {
namespace {

// This limit applies to each destination, and to the messages that wait for the replicas. The last
// message may exceed it.
constexpr size_t kMaxRelayBytes = 32 << 20;
constexpr Millis kRelayRedialDelay{100};

}  // namespace

PublishRelay::PublishRelay(Reactor& reactor, PubSub& pubsub, Role& role,
                           const AssignmentExecutor& executor)
    : reactor_(reactor), role_(role), executor_(executor) {
  pubsub.SetRelay([this](std::string_view channel, std::string_view message) {
    return Take(channel, message);
  });
}

void PublishRelay::Refresh() {
  // A demoted master drops its waiting messages, since they may reveal writes that the next master
  // lacks.
  if (std::exchange(was_master_, role_.is_master()) && !role_.is_master()) {
    for (; !batches_.empty(); batches_.pop_front()) waiting_.Consume(batches_.front().bytes);
  }
  std::vector<Destination> before = std::exchange(destinations_, {});
  const auto add = [&](const HostPort& address) {
    const auto known = std::ranges::find(before, address, &Destination::address);
    destinations_.push_back(known != before.end() ? std::move(*known) : Destination{address});
  };
  const SlotMap* map = executor_.assignment().slot_map.get();
  if (map == nullptr) return;
  for (size_t shard = 0; shard < map->shards.size(); ++shard) {
    const SlotMap::Node& master = map->shards[shard].nodes.front();
    if (shard != map->own_shard) add({master.host, master.port});
  }
  if (role_.kind() == Role::Kind::kReplica) add(role_.upstream().address);
}

bool PublishRelay::Take(std::string_view channel, std::string_view message) {
  if (destinations_.empty()) return false;
  if (waiting_.size() > kMaxRelayBytes) {
    ++overflows_;
    return false;
  }
  const size_t before = waiting_.size();
  RespWriter(waiting_).BulkArray({"CLUSTER", "RELAY", channel, message});
  fresh_bytes_ += waiting_.size() - before;
  return role_.kind() == Role::Kind::kReplica;
}

void PublishRelay::EndTurn() {
  for (Destination& destination : destinations_) {
    if (destination.link != nullptr) Inspect(destination);
  }
  if (waiting_.empty()) return;
  if (fresh_bytes_ > 0)
    batches_.push_back({std::exchange(fresh_bytes_, 0), role_.history().LastChange()});
  const bool waits = role_.is_master() && executor_.assignment().sync;
  size_t bytes = 0;
  for (; !batches_.empty(); batches_.pop_front()) {
    if (waits && !executor_.IsReplicated(batches_.front().offset)) break;
    bytes += batches_.front().bytes;
  }
  if (bytes == 0) return;
  for (Destination& destination : destinations_)
    SendTo(destination, waiting_.view().substr(0, bytes));
  waiting_.Consume(bytes);
  waiting_.Trim(kMaxRelayBytes / 32);
}

void PublishRelay::SendTo(Destination& destination, std::string_view requests) {
  if (destination.link == nullptr) {
    const MonoTime now = reactor_.clock().Now();
    if (now < destination.next_dial_at) return;
    destination.next_dial_at = now + kRelayRedialDelay;
    destination.link =
        std::make_unique<PeerLink>(reactor_, destination.address, role_.directives().settings());
  }
  if (destination.link->unsent_bytes() > kMaxRelayBytes) {
    ++overflows_;
    return;
  }
  destination.link->Send(requests);
}

void PublishRelay::Inspect(Destination& destination) {
  Status trouble = destination.link->status();
  while (const std::optional<Result<int64_t>> reply = destination.link->TakeReply()) {
    if (!reply->ok()) trouble = reply->status();
  }
  if (trouble.ok()) return;
  if (!destination.link->status().ok()) destination.link.reset();
  const MonoTime now = reactor_.clock().Now();
  if (now < destination.next_warning_at) return;
  destination.next_warning_at = now + Seconds(60);
  log::Warning("Published messages may not have reached {}: {}", ToString(destination.address),
               trouble.message());
}

}  // namespace redoubt
