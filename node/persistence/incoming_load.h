// Passes a snapshot's bytes from the reactor to a worker, which parses them into fresh tables.
//
// Where the new tables do not fit beside the old, the snapshot first goes only to its copy on the
// disk. Once that is whole and checked, the old data is dropped and the copy is loaded. So a
// transfer that breaks off costs no data, however little memory there is.
//
// Thread: the reactor's, callbacks included.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "node/formats/rdb_loader.h"
#include "node/persistence/snapshots.h"

namespace redoubt {

class LazyFreer;
class Reactor;
class Worker;

class IncomingLoad final : public IncomingSnapshot {
  class Channel;

 public:
  struct Outcome {
    Result<LoadedSnapshot> snapshot;
    // The synced copy, for the receiver to rename or remove; empty if there is none.
    std::string copy_path;
    // It failed because it fitted neither beside the old data nor on the disk.
    bool lacked_room = false;
  };

  struct Room {
    uint64_t maxmemory = 0;
    // Hands the old data to `freer`. If it is null, the old data stays whatever that takes.
    std::function<void()> drop_old_data;
    LazyFreer* freer = nullptr;
    // The last load lacked room, so the old data goes before the first byte is read.
    bool drop_first = false;
  };

  // For whoever does not own the load. It may outlive it.
  class Handle {
   public:
    bool running() const { return !channel_.expired(); }
    // All of the snapshot has arrived, and the load has not been given up.
    bool arrived() const;
    void Cancel() const;

   private:
    friend class IncomingLoad;
    std::weak_ptr<Channel> channel_;
  };

  // The bytes also go to `copy_path`, unless it is empty. Failing at that fails the load only if
  // memory is short too.
  IncomingLoad(Reactor& reactor, Worker& worker, const RdbLoadOptions& options,
               std::string copy_path, Room room, std::function<void()> on_room,
               std::function<void(Outcome&)> done);
  ~IncomingLoad() override;

  bool Append(std::string_view bytes) override;
  void Finish() override;

  Handle handle() const;

 private:
  std::shared_ptr<Channel> channel_;
};

}  // namespace redoubt
