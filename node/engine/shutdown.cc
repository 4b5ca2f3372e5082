#include "node/engine/shutdown.h"

#include <csignal>

#include "common/log.h"
#include "common/process.h"
#include "node/commands/command_table.h"
#include "node/engine/clients/clients.h"
#include "node/engine/config/config.h"
#include "node/engine/dispatch/blocking.h"

namespace redoubt {
namespace {

constexpr ErrorText kFailed{"ERR Errors trying to SHUTDOWN. Check logs."};

constexpr CommandSpec kCommands[] = {
    {"shutdown",
     -1,
     kAdmin | kNoScript | kLoading | kStale | kNoMulti | kAllowBusy,
     0,
     {},
     Method<&Shutdown::Command>,
     "Hands over, saves and stops the server."},
};

Shutdown::Options ReadOptions(ArgParser& args) {
  Shutdown::Options options;
  while (true) {
    if (options.save != false && args.Keyword("save")) {
      options.save = true;
    } else if (options.save != true && args.Keyword("nosave")) {
      options.save = false;
    } else if (args.Keyword("now")) {
      options.now = true;
    } else if (args.Keyword("force")) {
      options.force = true;
    } else if (args.Keyword("safe")) {
      options.safe = true;
    } else if (args.Keyword("failover")) {
      options.failover = true;
    } else {
      return options;
    }
  }
}

}  // namespace

Shutdown::Shutdown(Reactor& reactor, Config& config, CommandTable& table, Clients& clients,
                   Blocking& blocking)
    : reactor_(reactor), clients_(clients), blocking_(blocking) {
  table.Add({"server", kCommands}, this);
  reactor.OnSignal(
      SIGTERM, [this, &words = config.Words("shutdown-on-sigterm")] { OnSignal("SIGTERM", words); },
      WhileBusy::kRun);
  reactor.OnSignal(
      SIGINT, [this, &words = config.Words("shutdown-on-sigint")] { OnSignal("SIGINT", words); },
      WhileBusy::kRun);
}

void Shutdown::OnSignal(std::string_view name, const std::vector<std::string>& words) {
  log::Notice("Received {}", name);
  const std::vector<std::string_view> views(words.begin(), words.end());
  ArgParser args(views);
  Begin(ReadOptions(args));
}

Status Shutdown::Command(CommandContext& ctx, ArgParser& args) {
  if (args.remaining() == 1 && args.Keyword("abort")) {
    if (!in_progress()) return ErrorText{"ERR No shutdown in progress."};
    CallOff();
    ctx.reply().Ok();
    return Ok();
  }
  const Options options = ReadOptions(args);
  REDOUBT_TRY(args.Finish());
  if (!ctx.may_block()) return ErrorText{"ERR SHUTDOWN is not allowed here"};
  // The only reply is an error; on success the connection closes.
  blocking_.Suspend(ctx.client(), 0, [](Client& client) { client.reply.Error(kFailed.text); });
  waiting_clients_.push_back(ctx.client().id);
  Begin(options);
  return Ok();
}

void Shutdown::Begin(const Options& options) {
  if (options.save == false && (!options.safe || options.force)) {
    // A posted task waits for a busy script, so the flag stays set for as long as one is running.
    asked_not_to_save_ = true;
    reactor_.Post([this] { asked_not_to_save_ = false; });
  }
  // A second request can only hurry the first.
  if (in_progress() && !options.now && !options.force) return;
  log::Notice("Shutting down");
  options_ = options;
  // The steps run between turns, so that no command is half done and every effect has been flushed.
  reactor_.Post([this, attempt = ++attempt_] {
    if (attempt == attempt_) RunFrom(steps_.begin());
  });
}

void Shutdown::StopIfAskedNotToSave() {
  if (std::exchange(asked_not_to_save_, false)) RunFrom(steps_.end());
}

void Shutdown::RunFrom(Steps::iterator step) {
  if (step == steps_.end()) {
    NotifySupervisor("STOPPING=1");
    return reactor_.Stop();
  }
  step->second(Options(*options_), [this, step, attempt = attempt_](const Status& status) {
    if (attempt != attempt_) return;
    if (!status.ok()) log::Warning("While shutting down: {}", status.message());
    status.ok() || options_->force ? RunFrom(std::next(step)) : CallOff();
  });
}

void Shutdown::CallOff() {
  log::Warning("The shutdown is called off");
  ++attempt_;
  options_.reset();
  asked_not_to_save_ = false;
  for (const auto& undo : undo_) undo();
  for (const uint64_t id : std::exchange(waiting_clients_, {})) {
    if (Client* client = clients_.Find(id)) blocking_.Fail(*client, kFailed.text);
  }
}

}  // namespace redoubt
