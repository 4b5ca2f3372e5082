#include "common/net/login_watch.h"

#include <algorithm>
#include <vector>

#include "common/net/listener.h"

namespace redoubt {
namespace {

constexpr Millis kLoginSweepPeriod{100};

}  // namespace

void LoginWatch::Add(uint64_t id, const Connection& connection, int64_t max_clients) {
  crowd_ = static_cast<size_t>(max_clients / 4);
  lobby_.Enter(id, SocketAddress::OfPeer(connection.fd()).host());
  arrivals_[id] = MonoClock::now();
  if (!sweep_.pending()) sweep_.Every(kLoginSweepPeriod, [this] { Sweep(); });
}

bool LoginWatch::MakeRoom() {
  while (lobby_.size() > 0) {
    const uint64_t id = lobby_.NextToGo();
    Forget(id);
    if (Connection* connection = FindOpen(id)) {
      connection->Close();
      Listener::AwaitNextTurn();
      return true;
    }
  }
  return false;
}

Connection* LoginWatch::FindOpen(uint64_t id) const {
  Connection* connection = find_(id);
  return connection != nullptr && !connection->closed() ? connection : nullptr;
}

void LoginWatch::Forget(uint64_t id) {
  lobby_.Leave(id);
  arrivals_.erase(id);
}

void LoginWatch::Sweep() {
  const MonoTime now = MonoClock::now();
  std::vector<std::pair<size_t, Connection*>> holders;
  size_t held = 0;
  for (auto entry = arrivals_.begin(); entry != arrivals_.end();) {
    const auto [id, arrived_at] = *entry++;
    Connection* connection = FindOpen(id);
    if (connection == nullptr) {
      Forget(id);
    } else if (arrivals_.size() > crowd_ && now - arrived_at > kPatience) {
      connection->Close();
      Forget(id);
    } else if (const size_t bytes = connection->input().size() + connection->output().size()) {
      holders.emplace_back(bytes, connection);
      held += bytes;
    }
  }
  if (arrivals_.empty()) sweep_.Cancel();
  if (held <= kMaxBufferedBytes) return;
  std::ranges::sort(holders);
  for (; held > kMaxBufferedBytes; holders.pop_back()) {
    held -= holders.back().first;
    holders.back().second->Close();
  }
}

}  // namespace redoubt
