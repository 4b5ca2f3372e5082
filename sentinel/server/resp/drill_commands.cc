// The SENTINEL subcommands that are meant for tests and drills.
#include <unistd.h>

#include <algorithm>

#include "common/numbers.h"
#include "common/text.h"
#include "sentinel/server/resp/commands.h"

namespace redoubt::sentinel {
namespace {

// Each is a bit of `sentinel_simulate_failure_flags`, in this order.
struct Drill {
  std::string_view name;
  std::string_view event;
};
constexpr Drill kDrills[] = {{"crash-after-election", "+elected-leader"},
                             {"crash-after-promotion", "+promoted-slave"}};
constexpr int kDrillExitStatus = 99;

constexpr std::string_view kRedisTimers[] = {"info-period",          "ping-period",
                                             "ask-period",           "publish-period",
                                             "default-down-after",   "default-failover-timeout",
                                             "tilt-trigger",         "tilt-period",
                                             "slave-reconf-timeout", "min-link-reconnect-period",
                                             "election-timeout",     "script-max-runtime",
                                             "script-retry-delay"};

Status SimulateFailure(FrontEnd& front, Client& client, Args names) {
  front.drills() = 0;
  for (const std::string_view name : names) {
    if (EqualsIgnoreCase(name, "help")) {
      client.reply().BulkArray({kDrills[0].name, kDrills[1].name});
      return Ok();
    }
    const Drill* drill = std::ranges::find(kDrills, ToLower(name), &Drill::name);
    if (drill == std::end(kDrills)) return Error("ERR Unknown failure simulation specified");
    front.drills() |= 1U << (drill - kDrills);
    log::Warning("As a drill, this sentinel will exit at its next {}", drill->event);
  }
  client.reply().Ok();
  return Ok();
}

void CrashIfAsked(FrontEnd& front, const Publish& event) {
  const Drill* drill = std::ranges::find(kDrills, event.channel, &Drill::event);
  if (drill == std::end(kDrills) || (front.drills() & 1U << (drill - kDrills)) == 0) return;
  log::Warning("Exiting, as SENTINEL SIMULATE-FAILURE {} asked", drill->name);
  _exit(kDrillExitStatus);
}

// Test suites shorten Redis Sentinel's timers to save time. We have none of them: our periods
// follow from a group's `down-after-milliseconds`.
Status DebugTimers(Client& client, Args args) {
  for (size_t i = 0; i < args.size(); i += 2) {
    if (i + 1 == args.size() || std::ranges::count(kRedisTimers, ToLower(args[i])) == 0) {
      return Error("ERR Unknown option or number of arguments for SENTINEL DEBUG '{}'",
                   Excerpt(args[i]));
    }
    if (ParseInteger(args[i + 1]).value_or(0) <= 0) {
      return Error("ERR Invalid argument '{}' for SENTINEL DEBUG '{}'", Excerpt(args[i + 1]),
                   args[i]);
    }
  }
  args.empty() ? client.reply().Map(0) : client.reply().Ok();
  return Ok();
}

}  // namespace

void AddDrillCommands(FrontEnd& front) {
  front.AfterEachEvent(std::bind_front(CrashIfAsked, std::ref(front)));
  front.commands().Add({
      {"sentinel|simulate-failure", -3, kAdmin,
       "CRASH-AFTER-ELECTION|CRASH-AFTER-PROMOTION|HELP ...: Exit at that step of a failover.",
       std::bind_front(SimulateFailure, std::ref(front))},
      {"sentinel|debug", -2, kAdmin,
       "[<timer> <milliseconds> ...]: No effect, as Redis's timers do not exist here.",
       DebugTimers},
  });
}

}  // namespace redoubt::sentinel
