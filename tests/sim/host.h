// A machine with one process on it, and a clock of its own.
#pragma once

#include <deque>
#include <memory>

#include "tests/sim/world.h"

namespace redoubt::sim {

// Holds tasks back while a thread cannot run. Closings add up.
class Gate {
 public:
  bool open() const { return closed_ == 0; }
  void Run(Task task);
  void Close() { ++closed_; }
  void Open();

 private:
  int closed_ = 0;
  std::deque<Task> waiting_;
};

class Host {
 public:
  Host(World& world, std::string name, uint32_t port);
  virtual ~Host() = default;

  World& world() const { return world_; }
  size_t index() const { return index_; }
  const std::string& name() const { return name_; }  // Resolves to whatever its IP address is.
  const std::string& ip() const { return ip_; }
  v1::Address address() const { return MakeAddress(name_, port_); }
  void MoveToNewIp();
  // It runs only when it is started by itself, and sends from the other's IP address.
  void StandInFor(Host& other) {
    spare_ = true;
    ip_ = other.ip_;
    other.impostor = this;
  }
  bool spare() const { return spare_; }

  // Its clock runs `rate` times as fast as true time. Only before it starts.
  void SetClockRate(double rate) { rate_ = rate; }
  MonoTime Clock() const;

  bool running() const { return running_; }
  bool frozen() const { return !gate_.open(); }
  virtual void Start() = 0;
  virtual void Kill();
  // The whole machine stops, so nothing refuses connections and no witness sees the process die.
  void PowerOff();
  bool powered_off() const { return powered_off_; }
  virtual void Wipe() = 0;
  virtual void Terminate() = 0;  // SIGTERM.
  void Freeze(Duration duration);

  // Runs `task` in this process, unless it has died by then.
  void After(Duration delay, Task task);
  void Deliver(const std::shared_ptr<const v1::Envelope>& envelope);
  // Whether this host's credentials get `envelope` into the node `to`.
  virtual bool MayCall(const Host& /*to*/, const v1::Envelope& /*envelope*/) { return true; }
  // This host is sending that message to `to`.
  virtual void OnDial(const Host& /*to*/, const Send& /*send*/) {}
  // The other host has closed all its connections.
  virtual void OnHangUp(const Host& /*other*/) {}
  std::string password;
  Host* impostor = nullptr;
  // Nothing gets in at that port. The host's own calls still get out.
  bool control_port_dead = false;
  bool data_port_dead = false;
  // Whatever keeps a caller from its control port refuses the connection, and does not drop it.
  bool rejects = false;
  // How the next process will find its state file. Each start sets it back.
  StateOrigin origin = StateOrigin::kSameBoot;

 protected:
  virtual void Receive(const v1::Envelope& envelope) = 0;
  virtual void Tick() = 0;
  virtual MonoTime WakeAt() const = 0;

  void MarkStarted() {
    running_ = true;
    powered_off_ = false;
  }
  // Call after each event.
  void ArmTimer();
  // The process does nothing else until `then` has run.
  void Block(Duration duration, Task then);

 private:
  World& world_;
  const size_t index_;
  const std::string name_;
  const uint32_t port_;
  std::string ip_;
  int moves_ = 0;
  double rate_ = 1;
  const Duration clock_offset_;
  bool running_ = false;
  bool powered_off_ = false;
  bool spare_ = false;
  uint64_t life_ = 0;
  Gate gate_;
  MonoTime armed_for_ = MonoTime::max();
};

}  // namespace redoubt::sim
