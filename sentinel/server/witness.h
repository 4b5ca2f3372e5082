// Waits for the death of each master that runs on this sentinel's host. See
// proto/model/witness_file.h.
//
// Thread: the reactor's. Each such master has a thread that sleeps until it dies.
#pragma once

#include <atomic>
#include <functional>
#include <future>
#include <list>
#include <string>

#include "common/net/reactor.h"
#include "sentinel/protocol/effects.h"

namespace redoubt {

class Witness {
 public:
  using OnDeath = std::function<void(const sentinel::Died&)>;

  Witness(Reactor& reactor, OnDeath on_death) : reactor_(reactor), on_death_(std::move(on_death)) {}
  ~Witness();

  void Watch(const sentinel::WatchMaster& order);

 private:
  struct Watcher {
    std::string group;
    std::atomic<bool> cancelled = false;
    std::future<void> thread;  // Destroying it waits for the thread.
  };

  Reactor& reactor_;
  const OnDeath on_death_;
  std::list<Watcher> watchers_;
};

}  // namespace redoubt
