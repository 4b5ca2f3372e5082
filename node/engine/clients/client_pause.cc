#include "node/engine/clients/client_pause.h"

#include <algorithm>

#include "node/engine/clients/clients.h"
#include "node/engine/dispatch/expiry_check.h"

namespace redoubt {
namespace {

// Keeps the deadline within the range of the clock.
constexpr Millis kLongestPause = std::chrono::years(100);

}  // namespace

ClientPause::ClientPause(Reactor& reactor, Keyspace& keyspace, Clients& clients,
                         Dispatcher& dispatcher)
    : keyspace_(keyspace),
      clients_(clients),
      dispatcher_(dispatcher),
      timer_(reactor, WhileBusy::kRun) {}

void ClientPause::Begin(Scope scope, int64_t millis) {
  const MonoTime now = clients_.clock().Now();
  scope_ = std::max(scope_, scope);
  until_ = std::max(until_, now + std::min(Millis(millis), kLongestPause));
  timer_.After(until_ - now, [this] { End(); });
  keyspace_.SetHold(Hold::kClientPause, true);
  dispatcher_.SetGuard(Stage::kPause, this);
}

void ClientPause::End() {
  scope_ = Scope::kNothing;
  until_ = {};
  timer_.Cancel();
  keyspace_.SetHold(Hold::kClientPause, false);
  dispatcher_.SetGuard(Stage::kPause, nullptr);
  clients_.ResumePostponed();
}

Status ClientPause::Admit(Request& request) {
  const bool in_scope = scope_ == Scope::kEverything ||
                        (request.flags & (kWrite | kMayReplicate)) != 0 ||
                        (keyspace_.expiry_is_final() && MayFindExpiredKey(keyspace_, request));
  request.postponed = in_scope && request.origin == Request::Origin::kClient &&
                      request.client.kind == Client::Kind::kNormal;
  return Ok();
}

}  // namespace redoubt
