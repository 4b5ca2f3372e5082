#pragma once

#include "sentinel/server/announced_hosts.h"
#include "sentinel/server/driver.h"
#include "sentinel/server/hook_runner.h"

namespace redoubt {

// Turns events into runs of the groups' scripts, with Redis Sentinel's arguments.
class ScriptHooks final : public SentinelObserver {
 public:
  ScriptHooks(const SentinelOptions& options, AnnouncedHosts& hosts, HookRunner& runner)
      : options_(options), hosts_(hosts), runner_(runner) {}

  void OnPublish(const sentinel::Publish& event) override {
    const GroupHooks* hooks = options_.HooksOf(event.group);
    if (!event.warning || hooks == nullptr || hooks->notification_script.empty()) return;
    runner_.Schedule({hooks->notification_script, event.channel, hosts_.InEvent(event.message)});
  }

  void OnMasterSwitched(const sentinel::MasterSwitched& change) override {
    const GroupHooks* hooks = options_.HooksOf(change.group);
    if (hooks == nullptr || hooks->reconfig_script.empty()) return;
    runner_.Schedule({hooks->reconfig_script, change.group, change.leader ? "leader" : "observer",
                      "start", hosts_.Of(change.from.host()), std::to_string(change.from.port()),
                      hosts_.Of(change.to.host()), std::to_string(change.to.port())});
  }

 private:
  const SentinelOptions& options_;
  AnnouncedHosts& hosts_;
  HookRunner& runner_;
};

}  // namespace redoubt
