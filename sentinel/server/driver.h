// Gives the sentinel's state machine its clock, disk and network.
//
// Thread: the reactor's. The state file is written on another, so that a slow disk stops nothing.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "common/worker.h"
#include "proto/rpc/transport.h"
#include "sentinel/protocol/sentinel_machine.h"
#include "sentinel/server/config/options.h"
#include "sentinel/server/prober.h"
#include "sentinel/server/witness.h"

namespace redoubt {

// Hears what the machine has to tell. It may read the machine, but not submit to it.
class SentinelObserver {
 public:
  virtual ~SentinelObserver() = default;

  virtual void OnPublish(const sentinel::Publish& /*event*/) {}
  virtual void OnLogLine(const LogLine& /*line*/) {}
  virtual void OnMasterSwitched(const sentinel::MasterSwitched& /*change*/) {}
  virtual void OnChanged() {}
  virtual void OnUsersChanged() {}
};

class Driver {
 public:
  // `error` is empty on success, or else as for RESP.
  using Done = std::function<void(const std::string& error)>;

  // Reads the state file in the working directory, and opens the control port.
  static Result<std::unique_ptr<Driver>> Open(Reactor& reactor, const SentinelOptions& options);

  const SentinelMachine& machine() const { return machine_; }
  Rpc& rpc() { return transport_->rpc(); }
  // Before the reactor runs.
  void SetObservers(std::vector<SentinelObserver*> observers) { observers_ = std::move(observers); }

  // `done` runs later, within three seconds.
  void Submit(const v1::Command& command, Done done);

  // Whether a caller on the control port may do what takes `command` over RESP.
  Status Admit(const Caller& caller, std::string_view command) const;
  // Ends the calls of those who may no longer make them.
  void OnUsersChanged();
  Login GroupLogin(std::string_view group) const;

  // Transfers the leadership if this sentinel has it, and then stops the reactor.
  void Stop();

 private:
  Driver(Reactor& reactor, const SentinelOptions& options, SentinelConfig config,
         const v1::SentinelState& stored);

  Status Welcome(const Caller& caller) const;
  Status ScreenSender(const Caller& caller) const;
  Status AdmitSender(const Caller& caller, const v1::Envelope& envelope) const;
  Login LoginFor(const Send& send) const;

  template <typename Event>
  void Feed(const Event& event);
  void Carry(const Send& send);
  void Carry(const LogLine& line);
  void Carry(const sentinel::Save& save);
  void Carry(const sentinel::Publish& event);
  void Carry(const sentinel::MasterSwitched& change);
  void Carry(const sentinel::Reply& reply);
  void Carry(sentinel::Probe probe);
  void Carry(const sentinel::PortCheck& check);
  void Carry(const sentinel::WatchMaster& order) { witness_.Watch(order); }
  void Carry(sentinel::Changed changed);
  void Carry(sentinel::MayExit may_exit);
  void ScheduleTick();

  Reactor& reactor_;
  const SentinelOptions& options_;
  Fd lock_;
  SentinelMachine machine_;
  std::unique_ptr<Transport> transport_;
  Prober prober_;
  Witness witness_;
  Timer tick_;
  MonoTime tick_at_;
  std::vector<SentinelObserver*> observers_;
  std::map<uint64_t, Done> submitted_;
  uint64_t last_request_ = 0;
  Worker disk_{"state-file"};
};

}  // namespace redoubt
