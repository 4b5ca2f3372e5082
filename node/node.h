#pragma once

#include <memory>

#include "common/result.h"

namespace redoubt {

class Config;
class Reactor;

// A whole data node. It takes its time from the reactor's clock, so a test can construct one on a
// clock of its own, and several fit in one process, each with its own reactor. They then share the
// working directory, which is what `dir` sets.
//
// Thread: the reactor's.
class Node {
 public:
  // Both must outlive the node, and the reactor must not run once the node is gone.
  Node(Reactor& reactor, Config& config);
  ~Node();

  // Opens the ports and loads the data, running turns meanwhile. After it, run the reactor.
  Status Start();

  // For a process that is about to exit, which freeing millions of keys would only delay.
  void KeepDataAtExit();

 private:
  class Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace redoubt
