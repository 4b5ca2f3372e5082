// The source's side of a move; see slot_move.h.
//
// Invariant: from the fork to the pause, every change to the slots has been sent or is in the tail.
#pragma once

#include <deque>
#include <optional>
#include <string>

#include "node/cluster/command_reader.h"
#include "node/cluster/peer_link.h"
#include "node/cluster/slot_move.h"
#include "node/keyspace/journal.h"

namespace redoubt {

class SlotExport final : public SlotMove, private JournalSink {
 public:
  SlotExport(const Environment& environment, const MoveOrder& order);
  ~SlotExport() override { StopCopying(); }

  size_t tail_bytes() const override;

 private:
  enum class Phase { kAsking, kAwaitingChild, kSnapshot, kTail, kEnding, kEnded };

  Status Advance() override;
  void Abandon() override;
  void OnJournal(std::string_view encoded) override;

  Status TakeReply();
  Status Fork();
  Status SendSnapshot();
  void SendTail();
  void Send(std::string_view step, std::string_view bytes = {});
  Status AddToTail(std::string_view command);
  void StopCopying();

  Phase phase_ = Phase::kAsking;
  std::optional<PeerLink> link_;
  bool awaiting_reply_ = false;
  Timer retry_;

  Fd pipe_;
  std::optional<FdWatch> watch_;
  bool awaiting_pipe_ = false;
  bool child_running_ = false;
  std::string piece_;

  CommandReader reader_;
  bool recording_ = false;
  std::deque<std::string> tail_;  // In pieces, of which all but the last are full.
};

}  // namespace redoubt
