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
    // SAVE or NOSAVE; without either, save if there are save points.
    std::optional<bool> save;
    // Do not wait for replicas.
    bool now = false;
    bool force = false;
  };
  enum class Stage { kHandOver, kAwaitReplicas, kSave };
  // Call it once, at once or later. If the shutdown has been called off, it does nothing.
  using Done = std::function<void(Status)>;
  using Step = std::function<void(const Options&, Done)>;

  Shutdown(Reactor& reactor, Config& config, CommandTable& table, Clients& clients,
           Blocking& blocking);

  void AddStep(Stage stage, Step step) { steps_.emplace(stage, std::move(step)); }
  // For a step to undo what it began.
  void OnCalledOff(std::function<void()> undo) { undo_.push_back(std::move(undo)); }

  void Begin(const Options& options);
  bool in_progress() const { return options_.has_value(); }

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
  uint64_t attempt_ = 0;
  std::vector<uint64_t> waiting_clients_;
};

}  // namespace redoubt
