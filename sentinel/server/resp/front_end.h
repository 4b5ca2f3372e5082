// The port on which clients ask for the topology and listen for events.
//
// Invariant: no client can hold up the protocol, which shares the thread: each gets a few requests
// a turn, and its input, output and subscriptions are bounded.
// Thread: the reactor's.
#pragma once

#include <functional>
#include <map>

#include "common/acl/denial_log.h"
#include "common/net/login_watch.h"
#include "common/resp/subscriptions.h"
#include "common/server/client_ports.h"
#include "sentinel/server/announced_hosts.h"
#include "sentinel/server/driver.h"
#include "sentinel/server/resp/command_table.h"

namespace redoubt::sentinel {

class FrontEnd final : public SentinelObserver {
 public:
  struct Stats {
    uint64_t connections = 0;
    uint64_t rejected_connections = 0;
    uint64_t commands = 0;
    uint64_t errors = 0;
  };
  // Lets a suspended client go on, after `write` has given its reply. It may be gone by then.
  using Resume = std::function<void(FunctionRef<void(RespWriter)> write)>;

  FrontEnd(Reactor& reactor, const SentinelOptions& options, const AnnouncedHosts& hosts);

  Status Listen();

  CommandTable& commands() { return commands_; }
  Subscriptions& subscriptions() { return subscriptions_; }
  const std::map<uint64_t, Client*>& clients() const { return clients_; }
  const Stats& stats() const { return stats_; }
  const AclUsers& users() const { return options_.users; }
  AclLog& denials() { return denials_; }

  Status LogIn(Client& client, std::string_view name, std::string_view password);
  // Closes it, though not before it has the reply to a command that is running.
  void Dismiss(Client& client);
  // As in CLIENT LIST.
  std::string Describe(Client& client) const;

  // For a command whose reply comes later. Never call the result from inside that command.
  Resume Suspend(Client& client);

  // No client's command runs for that long. A shorter pause does not end a longer one.
  void Pause(Duration length);

  // The bits of SENTINEL SIMULATE-FAILURE.
  uint32_t& drills() { return drills_; }
  void AfterEachEvent(std::function<void(const Publish&)> hook) { after_event_ = std::move(hook); }

  void OnPublish(const Publish& event) override;

 private:
  void Accept(Fd socket, std::unique_ptr<StreamFilter> filter);
  Status Welcome(int socket);
  Connection* FindBeforeLogin(uint64_t id) const;
  void Serve(Client& client);
  void Answer(Client& client, Args words);
  Status Execute(Client& client, Args words);
  static void Flush(Client& client);
  void CloseIdle();

  Reactor& reactor_;
  const SentinelOptions& options_;
  const AnnouncedHosts& hosts_;
  CommandTable commands_;
  Subscriptions subscriptions_;
  std::map<uint64_t, Client*> clients_;
  Stats stats_;
  AclLog denials_{SystemClock(), options_.max_acl_log_entries};
  const Client* running_ = nullptr;  // Whose command.
  ClientPorts ports_;
  LoginWatch logins_;
  Timer idle_check_;
  Timer pause_{reactor_};
  MonoTime paused_until_;
  uint32_t drills_ = 0;
  std::function<void(const Publish&)> after_event_;
};

}  // namespace redoubt::sentinel
