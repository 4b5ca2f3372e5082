// SHUTDOWN, SIGTERM and SIGINT: runs the steps that others have added, in order, then stops the
// reactor. A step that fails calls the shutdown off, unless it is forced.
//
// Thread: the reactor's.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <vector>

#include "node/commands/context.h"

namespace redoubt {

class Blocking;
class Clients;
class CommandTable;
class Config;
class Reactor;

class Shutdown {
 public:
  struct Options {
    // Set by SAVE or NOSAVE. Without either, the node saves if it has save points.
    std::optional<bool> save;
    // Do not wait for replicas.
    bool now = false;
    bool force = false;
    // Do not stop as the master of a group. With `failover` as well, first try to hand over, which
    // every other shutdown does anyway.
    bool safe = false;
    bool failover = false;
  };
  enum class Stage { kHandOver, kAwaitReplicas, kSave };
  // A step calls this once, either immediately or later. If the shutdown has been called off, it
  // does nothing.
  using Done = std::function<void(Status)>;
  using Step = std::function<void(const Options&, Done)>;

  Shutdown(Reactor& reactor, Config& config, CommandTable& table, Clients& clients,
           Blocking& blocking);

  void AddStep(Stage stage, Step step) { steps_.emplace(stage, std::move(step)); }
  // Lets a step undo what it began, if the shutdown is called off.
  void OnCalledOff(std::function<void()> undo) { undo_.push_back(std::move(undo)); }

  void Begin(const Options& options);
  bool in_progress() const { return options_.has_value(); }
  // The step of a busy turn. A script is half done, so none of the shutdown's steps may look at the
  // data. A request with NOSAVE stops the reactor without them, and any other waits for the script.
  void StopIfAskedNotToSave();

  Status Command(CommandContext& ctx, ArgParser& args);

 private:
  using Steps = std::multimap<Stage, Step>;

  void OnSignal(std::string_view name, const std::vector<std::string>& words);
  void RunFrom(Steps::iterator step);
  void CallOff();

  Reactor& reactor_;
  Clients& clients_;
  Blocking& blocking_;
  Steps steps_;
  std::vector<std::function<void()>> undo_;
  std::optional<Options> options_;
  // Tells the callbacks of the current attempt from those of one that was replaced or called off.
  uint64_t attempt_ = 0;
  bool asked_not_to_save_ = false;
  std::vector<uint64_t> waiting_clients_;
};

}  // namespace redoubt
