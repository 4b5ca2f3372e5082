// Checks that no slot has two owners and that no move loses a write, each time a client could tell.
//
// A slot's data is the list of the values that clients wrote to it. An entry of a node's history is
// a client's write, a copy of one that came by a move, or the deletion of a whole slot.
#pragma once

#include "replication/agent/slot_assignment.h"
#include "tests/sim/oracle.h"

namespace redoubt::sim {

// Clients use one slot in every so many, so that their commands meet.
inline constexpr uint32_t kSlotStride = 2048;

class SlotOracle {
 public:
  struct Entry {
    uint16_t slot = 0;
    WriteId value = 0;  // The entry's own id for a client's write, and 0 for a deletion.
  };
  // A command as it ran. It counts only if its reply gets out.
  struct Sighting {
    uint16_t slot = 0;
    std::string shard;
    uint64_t generation = 0;
    Duration ran_at{};
    std::string flaw;
  };

  explicit SlotOracle(World& world) : world_(world) {}

  WriteId NewWrite(uint16_t slot);
  WriteId NewCopy(WriteId value);
  WriteId NewDeletion(uint16_t slot);
  const Entry& entry(WriteId id) const { return entries_[id]; }

  // Every in-sync node of its shard has that entry.
  void OnKept(WriteId id);
  // A shard has lost every in-sync node, which gives up the promise for the writes so far.
  void Forgive();
  // Operators are reckless, which gives up every promise.
  void Excuse() { excused_ = true; }
  Sighting Look(uint16_t slot, const std::string& shard, uint64_t generation,
                const History& values) const;
  void OnReply(const std::string& node, const Sighting& sighting);

  const std::string& violation() const { return violation_; }

 private:
  struct Tenure {
    Duration first_ran_at;
    Duration last_ran_at;
  };

  WriteId Add(Entry entry);
  void Violate(std::string what);

  World& world_;
  std::vector<Entry> entries_{1};
  std::map<uint16_t, History> kept_;
  WriteId forgiven_before_ = 0;
  // By slot, and then by the generation of the map and the shard that answered.
  std::map<uint16_t, std::map<std::pair<uint64_t, std::string>, Tenure>> tenures_;
  bool excused_ = false;
  std::string violation_;
};

}  // namespace redoubt::sim
