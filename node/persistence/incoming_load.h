// Passes a snapshot's bytes from the reactor to a worker, which parses them into fresh tables.
//
// Where the new tables do not fit beside the old, the snapshot first goes only to its copy on the
// disk. Once that copy is complete and checked, the old data is dropped and the copy is loaded. So
// a transfer that breaks off costs no data, however little memory there is.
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
    // Whether the load failed because the snapshot fitted neither beside the old data nor on the
    // disk.
    bool lacked_room = false;
  };

  struct Room {
    uint64_t maxmemory = 0;
    // Hands the old data to `freer`. If this is null, the old data is kept however much memory that
    // takes.
    std::function<void()> drop_old_data;
    LazyFreer* freer = nullptr;
    // Drops the old data before the first byte is read. It is set when the previous load lacked
    // room.
    bool drop_first = false;
  };

  // Lets code that does not own the load ask about it. A handle may outlive the load.
  class Handle {
   public:
    bool running() const { return !channel_.expired(); }
    // Whether all of the snapshot has arrived, and the load has not been given up.
    bool arrived() const;
    void Cancel() const;

   private:
    friend class IncomingLoad;
    std::weak_ptr<Channel> channel_;
  };

  // The bytes also go to `copy_path`, unless it is empty. A failure to write that copy fails the
  // load only if memory is short too.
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
