// Clients whose command has run and still owes its reply: those that wait for a key, first come
// first served, and those that wait for something else, such as WAIT.
//
// Thread: the reactor's.
#pragma once

#include <functional>
#include <list>
#include <map>
#include <unordered_map>
#include <vector>

#include "common/net/reactor.h"
#include "common/string_map.h"
#include "node/commands/context.h"
#include "node/engine/clients/client.h"

namespace redoubt {

class Clients;
class Dispatcher;
class InfoRegistry;

class Blocking : private ChangeListener {
 public:
  // Ends a wait at its deadline or by CLIENT UNBLOCK.
  using OnTimeout = std::function<void(Client&)>;

  Blocking(Reactor& reactor, Keyspace& keyspace, InfoRegistry& info, Clients& clients,
           Dispatcher& dispatcher);

  void Block(Client& client, Command& command, Args args, const BlockRequest& request);
  // For a handler that, given ctx.may_block(), writes no reply now. Later either `on_timeout`
  // writes one, or its owner does and calls Finish. A timeout of 0 waits for ever. The owner must
  // check IsBlocked, as Fail and a closed connection end the wait without telling it.
  void Suspend(Client& client, int64_t timeout_millis, OnTimeout on_timeout);
  void Finish(Client& client);

  bool IsBlocked(const Client& client) const { return client.waiting == Client::Waiting::kBlocked; }
  // Each gives false if the client is not blocked.
  bool TimeOut(Client& client);
  bool Fail(Client& client, std::string_view error);
  void FailAll(std::string_view error);
  // Those who wait for these keys meet the guards again. Between commands only.
  void RetryAll(FunctionRef<bool(std::string_view key)> wanted);

  // Runs the commands whose keys have changed. Between commands only.
  void ServeReady() {
    if (!ready_.empty()) [[unlikely]]
      ServeEachReady();
  }

 private:
  struct Line {
    std::list<Client*> clients;
    size_t wake_on_removal = 0;
    bool ready = false;
  };
  using Lines = StringMap<Line>;
  using Deadlines = std::multimap<MonoTime, Client*>;

  struct Wait {
    Command* command = nullptr;
    OwnedArgs request;
    ValueType type = ValueType::kString;
    bool wake_on_removal = false;
    int db = 0;
    std::vector<std::pair<Lines::iterator, std::list<Client*>::iterator>> places;
    std::optional<Deadlines::iterator> deadline;
    std::optional<Deadlines::iterator> retry;
    OnTimeout on_timeout;
  };

  void OnKeyChanged(int db, std::string_view key) override;
  void OnTableReplaced(int db, const KeyTable& before, const KeyTable& after) override;
  void ServeEachReady();
  void Serve(int db, const std::string& key);
  void Retry(Client& client);
  void Forget(Client& client);
  void SetTimer();
  void OnTimer();
  void ScheduleRetry(Client& client, std::optional<int64_t> after_millis);
  void OnRetryTimer();
  size_t KeyCount(bool only_wake_on_removal) const;

  Keyspace& keyspace_;
  Clients& clients_;
  Dispatcher& dispatcher_;
  std::vector<std::pair<int, std::string>> ready_;
  std::vector<Lines> lines_;  // By database.
  std::unordered_map<Client*, Wait> waits_;
  Deadlines deadlines_;
  Timer timer_;
  // When commands run again though no key has changed. Unlike a timeout, that waits for a script.
  Deadlines retries_;
  Timer retry_timer_;
};

}  // namespace redoubt
