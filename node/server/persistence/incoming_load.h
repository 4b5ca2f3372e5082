#pragma once

#include <functional>
#include <memory>
#include <string>

#include "node/persistence/rdb_loader.h"
#include "node/server/persistence/snapshots.h"

namespace redoubt {

class Reactor;
class Worker;

// Passes a snapshot's bytes from the reactor to a worker, which parses them into fresh tables.
//
// Thread: the reactor's, callbacks included.
class IncomingLoad final : public IncomingSnapshot {
 public:
  struct Outcome {
    Result<LoadedSnapshot> snapshot;
    // The synced copy, for the receiver to rename or remove; empty if there is none.
    std::string copy_path;
  };

  // The bytes also go to `copy_path`, unless it is empty. Failing at that does not fail the load.
  IncomingLoad(Reactor& reactor, Worker& worker, const RdbLoadOptions& options,
               std::string copy_path, std::function<void()> on_room,
               std::function<void(Outcome&)> done);
  ~IncomingLoad() override;

  bool Append(std::string_view bytes) override;
  void Finish() override;

  // For a worker that must be waited for while this may still exist.
  std::function<void()> Canceller() const;

 private:
  class Channel;
  std::shared_ptr<Channel> channel_;
};

}  // namespace redoubt
