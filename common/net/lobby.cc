#include "common/net/lobby.h"

namespace redoubt {

void Lobby::Enter(uint64_t id, const std::string& host) {
  hosts_[id] = host;
  Queue& queue = queues_[host];
  crowds_.erase({queue.size(), host});
  queue.emplace(false, id);
  crowds_.emplace(queue.size(), host);
}

void Lobby::NoteHeard(uint64_t id) {
  Queue& queue = queues_.at(hosts_.at(id));
  if (queue.erase({false, id}) != 0) queue.emplace(true, id);
}

void Lobby::Leave(uint64_t id) {
  const auto entry = hosts_.extract(id);
  if (entry.empty()) return;
  const std::string& host = entry.mapped();
  Queue& queue = queues_.at(host);
  crowds_.erase({queue.size(), host});
  for (const bool heard : {false, true}) queue.erase({heard, id});
  if (queue.empty()) {
    queues_.erase(host);
  } else {
    crowds_.emplace(queue.size(), host);
  }
}

uint64_t Lobby::NextToGo() const { return queues_.at(crowds_.rbegin()->second).begin()->second; }

}  // namespace redoubt
