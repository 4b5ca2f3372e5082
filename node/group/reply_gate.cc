#include "node/group/reply_gate.h"

#include <algorithm>

#include "common/log.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {

void ReplyGate::Enforce(const Assignment& assignment) {
  sync_ = assignment.sync;
  role_.keyspace().set_expiry_is_final(sync_);
  counted_ = assignment.counted;
  clients_.SetReleasePolicy(this);
  admission_.SetInSyncReplicas(std::count_if(counted_.begin(), counted_.end(),
                                             [](const auto& replica) { return replica.in_sync; }));
  // These writes were admitted on the promise of more copies than they will get.
  if (sync_ && admission_.lacks_replicas()) CloseHeldClients();
}

void ReplyGate::Lift() {
  ReleaseUpTo(UINT64_MAX);
  Abandon();
}

void ReplyGate::Abandon() {
  CloseHeldClients();
  clients_.SetReleasePolicy(nullptr);
  admission_.SetInSyncReplicas(std::nullopt);
  admission_.SetLeased(true);
  role_.SetLapsed(false);
  role_.keyspace().set_expiry_is_final(false);
  unleased_since_.reset();
}

void ReplyGate::BeginRelease() {
  last_change_ = role_.history().LastChange();
  // Read after the commands ran: whatever they saw, no successor had begun to serve.
  const MonoTime now = clients_.clock().Now();
  const bool leased = now < lease_.until.load();
  admission_.SetLeased(leased);
  open_ = false;
  if (!leased) return CloseClientsAfterLeaseLoss(now);
  unleased_since_.reset();
  if (!role_.claims_master()) {
    log::Notice("This master has its lease again");
    role_.SetLapsed(false);
  }
  if (const std::optional<ReplOffset> acknowledged = sync_ ? Acknowledged() : UINT64_MAX) {
    ReleaseUpTo(*acknowledged);
    open_ = *acknowledged >= last_change_;
  }
}

void ReplyGate::Release(Client& client, bool reveals_data) {
  Connection& connection = *client.connection;
  // After a write under CLIENT REPLY OFF, the next reply of any kind is its acknowledgement.
  if (open_ || (!reveals_data && client.held_turns == 0)) return connection.Flush();
  ++client.held_turns;
  barrier_.Hold({client.id, connection.output_position(), last_change_});
}

std::optional<ReplOffset> ReplyGate::Acknowledged() const {
  const Source::Links& links = role_.source().links();
  ReplOffset least = UINT64_MAX;
  for (const Assignment::Counted& replica : counted_) {
    const auto link = std::find_if(links.begin(), links.end(), [&](const auto& candidate) {
      return candidate->online() && candidate->process() == replica.process;
    });
    if (link == links.end() || !(*link)->acknowledged()) return std::nullopt;
    least = std::min(least, *(*link)->acknowledged());
  }
  return least;
}

void ReplyGate::ReleaseUpTo(ReplOffset offset) {
  barrier_.Release(offset, [this](const ReplyBarrier::Mark& mark) {
    Client* client = clients_.Find(mark.client);
    if (client == nullptr) return;
    --client->held_turns;
    client->connection->FlushUpTo(mark.position);
  });
}

void ReplyGate::CloseHeldClients() {
  barrier_.Abandon([this](const ReplyBarrier::Mark& mark) {
    if (Client* client = clients_.Find(mark.client)) client->connection->Close();
  });
}

// Whoever waits for data here had better ask the sentinels again, and so had whoever trusts a cache
// for as long as no invalidation comes. Others, such as an operator who is reading INFO, stay.
void ReplyGate::CloseClientsAfterLeaseLoss(MonoTime now) {
  if (!unleased_since_) unleased_since_ = now;
  if (now - *unleased_since_ < lease_.patience.load()) return;
  unleased_since_ = now;
  if (role_.claims_master()) {
    role_.SetLapsed(true);
    log::Warning("This master has no lease from its in-sync replicas, so it serves no data");
  }
  CloseHeldClients();
  for (const auto& [id, client] : clients_.all()) {
    const bool waits_for_data =
        client->subscribed || client->caches || client->waiting == Client::Waiting::kPostponed ||
        (client->waiting == Client::Waiting::kBlocked && client->last_command->reveals_data);
    if (waits_for_data && client->kind == Client::Kind::kNormal) client->connection->Close();
  }
}

}  // namespace redoubt
