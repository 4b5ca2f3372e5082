#include "sentinel/server/witness.h"

#include <pthread.h>

#include "common/log.h"
#include "proto/model/witness_file.h"

namespace redoubt {
namespace {

// The one witness that the kernel wakes may be dying too, so each also looks by itself.
constexpr Millis kLookForDeathEvery{100};

}  // namespace

Witness::~Witness() {
  for (Watcher& watcher : watchers_) watcher.cancelled = true;
}

void Witness::Watch(const sentinel::WatchMaster& order) {
  for (Watcher& watcher : watchers_) {
    if (watcher.group == order.group) watcher.cancelled = true;
  }
  std::erase_if(watchers_, [](const Watcher& watcher) {
    return watcher.thread.wait_for(Duration::zero()) == std::future_status::ready;
  });
  std::shared_ptr<const WitnessView> view = WitnessView::Open(
      kWitnessDir, NodeId(order.master.id()), Incarnation(order.master.incarnation()));
  if (view == nullptr) return;
  log::Verbose("The master of {} runs on this host, so this sentinel is its witness", order.group);
  Watcher& watcher = watchers_.emplace_back();
  watcher.group = order.group;
  watcher.thread = std::async(std::launch::async, [this, &watcher, view, order] {
    pthread_setname_np(pthread_self(), "witness");
    while (!watcher.cancelled) {
      const std::optional<Epoch> served = view->AwaitDeath(kLookForDeathEvery);
      if (!served) continue;
      sentinel::Died died{.group = order.group};
      *died.master.mutable_process() = order.master;
      died.master.set_served_epoch(served->value());
      return reactor_.Post([this, died] { on_death_(died); });
    }
  });
}

}  // namespace redoubt
