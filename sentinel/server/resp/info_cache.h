// SENTINEL INFO-CACHE. A sentinel does not poll our nodes for INFO, so it asks when it is asked,
// and keeps each answer for a second, or for as long as the node gives no other.
//
// Invariant: it holds only answers of servers that the groups listed at the last request.
// Thread: the reactor's.
#pragma once

#include <map>
#include <vector>

#include "sentinel/server/resp/front_end.h"

namespace redoubt::sentinel {

class InfoCache {
 public:
  InfoCache(Reactor& reactor, FrontEnd& front, const Driver& driver, SharedTls tls);

 private:
  using Key = std::pair<std::string, std::string>;  // The group and the address.
  struct Entry {
    std::string text;
    MonoTime at;
    bool awaited = false;
  };
  struct Waiter {
    std::vector<std::string> groups;
    FrontEnd::Resume resume;
  };

  Status Ask(Client& client, Args groups);
  void Refresh(Args groups);
  void OnProbed(const Probed& probed, std::string_view text);
  bool Awaits() const;
  void AnswerAll();
  void Write(const std::vector<std::string>& groups, RespWriter reply) const;

  FrontEnd& front_;
  const Driver& driver_;
  Prober prober_;
  std::map<Key, Entry> entries_;
  std::vector<Waiter> waiters_;  // One for each client at most.
  Timer timeout_;
};

}  // namespace redoubt::sentinel
