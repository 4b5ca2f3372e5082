#include "node/group/reply_gate.h"

#include <algorithm>

#include "common/check.h"
#include "common/log.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {
namespace {

agent::LinkAck AckOf(const Source::Links::value_type& link) {
  return link->online() ? agent::LinkAck{link->process(), link->acknowledged()} : agent::LinkAck{};
}

}  // namespace

void ReplyGate::Enforce(const Assignment& assignment) {
  REDOUBT_CHECK(assignment.duty == Assignment::Duty::kMaster);
  assignment_ = assignment;
  if (!rule_) rule_.emplace(role_.history().LastChange());
  role_.keyspace().set_expiry_is_final(assignment.sync);
  role_.keyspace().set_allows_field_deadlines(assignment.features.Has(Feature::kHashFieldExpiry));
  clients_.SetReleasePolicy(this);
  admission_.SetInSyncReplicas(
      std::ranges::count(assignment.counted, true, &Assignment::Counted::in_sync));
  // The held writes were admitted under `min-replicas-to-write`, and will now get too few copies.
  if (assignment.sync && admission_.lacks_replicas()) CloseHeldClients();
}

void ReplyGate::Lift() {
  ReleaseUpTo(agent::kWholeStream, MonoTime::max());
  Abandon();
}

void ReplyGate::Abandon() {
  CloseHeldClients();
  clients_.SetReleasePolicy(nullptr);
  admission_.SetInSyncReplicas(std::nullopt);
  admission_.SetLeased(true);
  role_.SetLapsed(false);
  role_.keyspace().set_expiry_is_final(false);
  role_.keyspace().set_allows_field_deadlines(true);
  rule_.reset();
}

void ReplyGate::BeginRelease() {
  required_offset_ = rule_->RequiredOffset(role_.history().LastChange());
  // The clock and the lease are read here because this turn's commands have all run by now.
  ran_at_ = clients_.clock().Now();
  turn_lease_ = lease_.Load();
  const agent::ReleaseRule::Decision decision =
      rule_->Decide(ran_at_, turn_lease_, assignment_, role_.source().links(), AckOf);
  admission_.SetLeased(decision.in_touch);
  if (decision.close_waiting_clients) CloseClientsAfterLeaseLoss();
  if (decision.in_touch && !role_.claims_master()) {
    log::Notice("This master has its lease again");
    role_.SetLapsed(false);
  }
  if (decision.release_up_to) ReleaseUpTo(*decision.release_up_to, decision.ran_before);
  open_ = decision.Releases(required_offset_, ran_at_);
}

void ReplyGate::Release(Client& client, bool reveals_data) {
  Connection& connection = *client.connection;
  // After a write under CLIENT REPLY OFF, the next reply of any kind is its acknowledgement.
  if (!reveals_data && client.held_turns == 0) return connection.Flush();
  last_reply_at_ = ran_at_;
  if (open_) return connection.Flush();
  ++client.held_turns;
  barrier_.Hold({client.id, connection.output_position(), required_offset_, ran_at_});
}

bool ReplyGate::AwaitLease() {
  const bool waits = holds_replies() && last_reply_at_ >= turn_lease_.until;
  lease_.SetAwaited(waits);
  return waits && lease_.Load().until != turn_lease_.until;
}

Duration ReplyGate::HeldFor() const {
  return holds_replies() ? clients_.clock().Now() - barrier_.oldest().ran_at : Duration::zero();
}

std::optional<ReplOffset> ReplyGate::Acknowledged() const {
  return agent::ReplicatedOffset(assignment_.counted, role_.source().links(), AckOf);
}

void ReplyGate::ReleaseUpTo(ReplOffset offset, MonoTime ran_before) {
  barrier_.Release(offset, ran_before, [this](const ReplyBarrier::Mark& mark) {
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

// Closes blocked and subscribed clients, so that they look the master up again. Clients that cache
// keys are closed too, since they would trust their caches for as long as no invalidation came.
// Others stay, such as an operator who is reading INFO.
void ReplyGate::CloseClientsAfterLeaseLoss() {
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
