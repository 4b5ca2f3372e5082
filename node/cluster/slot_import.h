// The target's side of a move; see slot_move.h. It replays what it is sent, so the keys reach its
// replicas and its AOF like any others. The keyspace hides them until the slots are its own.
#pragma once

#include <optional>

#include "node/cluster/command_reader.h"
#include "node/cluster/slot_move.h"
#include "node/commands/context.h"
#include "node/engine/clients/client.h"

namespace redoubt {

class SlotImport final : public SlotMove, private ChangeListener {
 public:
  SlotImport(const Environment& environment, const MoveOrder& order);
  ~SlotImport() override;

  // Handles one request from the source.
  Status Take(CommandContext& ctx, std::string_view step, std::string_view bytes);
  // Whether the import has begun. From then on, all keys in the slots belong to this move.
  bool begun() const { return source_id_ != 0; }

 private:
  enum class Step { kSnapshot, kSync, kTail, kEnd };
  enum class Save { kNone, kDue, kRunning };
  // A reply that waits for the replicas to reach an offset.
  struct Owed {
    std::optional<uint64_t> offset;  // If empty, the offset at the end of the turn.
    // If this is set, the reply also waits for the disk, and the move fails at this time.
    std::optional<MonoTime> disk_deadline;
  };

  Status Advance() override;
  void Abandon() override;
  void OnKeyChanged(int, std::string_view) override {}
  void OnTableReplaced(int, const KeyTable&, const KeyTable&) override;

  Status Begin(CommandContext& ctx);
  Status Continue(std::string_view step, std::string_view bytes);
  Status Apply(std::string_view bytes);
  Status AdvanceSave();
  Status Seal(uint64_t offset);
  bool IsOnDisk(uint64_t offset) const;
  size_t CountKeys() const;

  uint64_t source_id_ = 0;  // The id of the source's client.
  Step step_ = Step::kSnapshot;
  std::optional<Owed> owed_;
  Save save_ = Save::kNone;
  uint64_t keys_saved_ = 0;
  CommandReader reader_;
  ByteBuffer unapplied_;
  ByteBuffer discarded_replies_;
  Client replayer_{discarded_replies_};
};

}  // namespace redoubt
