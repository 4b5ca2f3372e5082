#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <string>

namespace redoubt {

// The connections of one port that have not logged in, and which of them goes when there is no
// room.
//
// Turning newcomers away would let idle connections keep everybody out. So the newcomer stays, and
// the host with the most connections here loses one: a silent one if it has any, and the oldest.
// A flood then displaces only itself.
class Lobby {
 public:
  // Ids rise with time.
  void Enter(uint64_t id, const std::string& host);
  void NoteHeard(uint64_t id);
  // Does nothing if it is not here.
  void Leave(uint64_t id);

  size_t size() const { return hosts_.size(); }
  // The lobby must not be empty.
  uint64_t NextToGo() const;

 private:
  using Queue = std::set<std::pair<bool, uint64_t>>;  // Whether it was heard, and its id.

  std::map<uint64_t, std::string> hosts_;
  std::map<std::string, Queue> queues_;
  std::set<std::pair<size_t, std::string>> crowds_;  // The size of each host's queue.
};

}  // namespace redoubt
