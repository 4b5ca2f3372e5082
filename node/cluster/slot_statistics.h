// CLUSTER SLOT-STATS: each slot's keys and, with `cluster-slot-stats-enabled`, the time and traffic
// of its commands. Without that directive no command is observed.
//
// Thread: the reactor's.
#pragma once

#include <array>
#include <vector>

#include "common/slots.h"
#include "node/engine/dispatch/dispatcher.h"

namespace redoubt {

class InfoRegistry;

class SlotStatistics : private CommandObserver {
 public:
  SlotStatistics(Config& config, InfoRegistry& info, Dispatcher& dispatcher);

  // A slot that leaves, and later returns, starts again from zero.
  void Forget(const SlotSet& slots);
  // Answers the command, which shows only the slots in `served`.
  Status Report(CommandContext& ctx, ArgParser& args, const SlotSet& served) const;

 private:
  struct Usage {
    uint64_t nanos = 0;
    uint64_t bytes_in = 0;
    uint64_t bytes_out = 0;
  };
  // In the order of the metrics' names.
  using Metrics = std::array<uint64_t, 4>;

  void OnCommand(Client& client, const Command& command, Args args, uint64_t nanos, bool) override;
  size_t metric_count() const { return usage_.empty() ? 1 : Metrics().size(); }
  Metrics MetricsOf(const Database& db, uint16_t slot) const;
  // Reads what follows ORDERBY, and puts `slots` in that order.
  Status Rank(const Database& db, ArgParser& args, std::vector<uint16_t>& slots) const;

  Dispatcher& dispatcher_;
  std::vector<Usage> usage_;  // By slot; empty while the directive is off.
};

// An argument that names a slot. A failure is left in `args`.
uint16_t ReadSlot(ArgParser& args);

}  // namespace redoubt
