// The connected clients: who is there, who has something to run, and whose output may leave.
//
// Invariant: a client's output is flushed only by Release, at the end of a turn, after the turn's
// effects have reached the AOF and the replicas. A replica's stream is not output in this sense.
// Thread: the reactor's.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <unordered_set>
#include <vector>

#include "common/net/reactor.h"
#include "node/engine/clients/client.h"

namespace redoubt {

class Config;
class InfoRegistry;

// Lease and barrier: decides when output that shows data may leave.
class ReleasePolicy {
 public:
  virtual ~ReleasePolicy() = default;
  // Once a turn, after execution, whether or not anybody has output.
  virtual void BeginRelease() = 0;
  // The client has new output. Call its connection's Flush or FlushUpTo, now or later. New output
  // that does not reveal data still has to stay behind any that is held.
  virtual void Release(Client& client, bool reveals_data) = 0;
};

class Clients {
 public:
  using Hook = std::function<void(Client&)>;

  // `client-output-buffer-limit` for one class; 0 means none.
  struct OutputLimit {
    uint64_t hard_bytes = 0;
    uint64_t soft_bytes = 0;
    int64_t soft_seconds = 0;
  };

  Clients(Reactor& reactor, Config& config, InfoRegistry& info);

  const Clock& clock() const { return reactor_.clock(); }

  // Makes a client of an accepted socket. The reactor owns it. `filter` may be null.
  Client& Accept(Fd socket, std::unique_ptr<StreamFilter> filter);
  // For a client that somebody else owns and that should show in CLIENT LIST: the master link.
  void Register(Client& client);
  void Unregister(Client& client);

  // By id. A client that was closed in this turn is still there.
  const std::map<uint64_t, Client*>& all() const { return by_id_; }
  // By id or alias.
  Client* Find(uint64_t id) const;
  // Gives the client a second id, which is the one that users see. It is taken from any client that
  // had it, and must be above all ordinary ids.
  void SetAlias(Client& client, uint64_t alias);
  // All but the resting: normal clients that have been idle for a while and hold no buffer. What
  // runs often looks only at these, so that it costs nothing for idle clients.
  const std::unordered_set<Client*>& awake() const { return awake_; }
  size_t resting_count() const { return by_id_.size() - awake_.size(); }

  void OnClose(Hook hook) { close_hooks_.push_back(std::move(hook)); }
  // RESET, and also just before the OnClose hooks.
  void OnReset(Hook hook) { reset_hooks_.push_back(std::move(hook)); }
  void Reset(Client& client);

  // Ends a wait; the client's further requests run in this turn or the next.
  void Resume(Client& client);
  void Postpone(Client& client);
  // Each postponed command meets the guards again.
  void ResumePostponed();
  void ResumePostponed(Client& client);
  size_t postponed_count() const { return postponed_.size(); }
  void MarkRunnable(Client& client);
  // Moves the clients that have something to run into `out`, which is empty. False if none has.
  bool TakeRunnable(std::vector<Client*>& out);

  // Call after writing to a client's reply from outside its own command.
  void Wrote(Client& client) {
    if (client.has_output || client.connection == nullptr) return;
    client.has_output = true;
    with_output_.push_back(&client);
  }
  // A message that the client did not ask for. `frame` lacks its first byte, '*' or '>'.
  void Push(Client& client, std::string_view frame) {
    Push(client, client.reply.resp3() ? ">" : "*", frame);
  }
  void Push(Client& client, std::string_view type, std::string_view frame);

  // Null flushes everything at once.
  void SetReleasePolicy(ReleasePolicy* policy) { policy_ = policy; }
  // What Release does with the output of subscribers that have been sent a message.
  enum class Messages : uint8_t { kRelease, kKeep };
  void Release(Messages messages = Messages::kRelease);

  const OutputLimit& LimitFor(const Client& client) const;
  // Closes the client, and says so, if `bytes` of waiting output break its limit.
  bool EnforceOutputLimit(Client& client, uint64_t bytes);

 private:
  class Socket;

  void OnInput(Client& client);
  void Wake(Client& client);
  void ReadOutputLimits(const std::vector<std::string>& words);
  void Sweep();

  Reactor& reactor_;
  const int64_t& max_input_bytes_;
  const int64_t& idle_timeout_seconds_;
  std::array<OutputLimit, 3> output_limits_;  // Normal, replica, pub/sub.
  ReleasePolicy* policy_ = nullptr;
  std::vector<Client*> runnable_;
  std::vector<Client*> with_output_;
  std::vector<Client*> postponed_;
  std::map<uint64_t, Client*> by_id_;
  std::map<uint64_t, Client*> by_alias_;
  std::unordered_set<Client*> awake_;
  std::vector<Hook> close_hooks_;
  std::vector<Hook> reset_hooks_;
  uint64_t next_id_ = 1;
  uint64_t swept_up_to_ = 0;
  uint64_t input_limit_closes_ = 0;
  uint64_t output_limit_closes_ = 0;
  Timer sweeper_;
};

}  // namespace redoubt
