// The event loop. Asio waits, and runs timers, signals, watched descriptors and posted tasks; the
// connections go through a SocketBackend. Between them come turns:
//
//   receive from all -> OnInput of each -> the turn's steps -> send to all -> destroy the closed
//
// A turn follows every timer or task, so whatever they flush or close takes effect at once.
//
// A step that takes long, as a slow script does, keeps the reactor busy. Its work is half done, so
// most other work must not run, yet the process must still answer. That step therefore calls
// RunBusyTurn from time to time. A busy turn sends and receives as usual, but it runs only the
// steps that were added with AddBusyStep, and only the timers, watches, tasks and connections that
// chose WhileBusy::kRun. Everything else waits until the interrupted turn has ended, and then runs
// in the order in which it became due.
//
// Thread: the one that created it, except for Post.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "common/clock.h"
#include "common/net/connection.h"
#include "common/result.h"

namespace redoubt {

class SocketBackend;

class Reactor {
 public:
  using Task = std::function<void()>;
  // Looks at input on an I/O thread; see Connection::notes. Each thread has its own copy.
  using Annotator = std::function<void(std::string_view input, ByteBuffer& notes)>;

  struct Traffic {
    uint64_t bytes_in = 0;
    uint64_t bytes_out = 0;
    uint64_t reads = 0;
    uint64_t writes = 0;
    // Those of them that I/O threads did.
    uint64_t threaded_reads = 0;
    uint64_t threaded_writes = 0;
  };

  // `backend` is "uring", "epoll", or "auto" for io_uring where the system allows it.
  static Result<std::unique_ptr<Reactor>> Create(std::string_view backend,
                                                 const Clock& clock = SystemClock());
  // Remaining connections are destroyed without OnClosed.
  ~Reactor();

  // Timers follow this clock.
  const Clock& clock() const { return clock_; }
  std::string_view backend_name() const;
  // What Create was given.
  std::string_view backend_choice() const { return backend_choice_; }
  Traffic& traffic() { return traffic_; }

  // At most once. The threads serve what is added by AddDelegated from then on.
  Status StartIoThreads(int count, const Annotator& annotate);

  // Runs turns until Stop is called.
  void Run();
  // Before Run, for work that holds the thread: one turn, without waiting. False after Stop.
  bool RunOnce();
  // In the place of Run, for a test: runs the timers that are due by the clock, however far it has
  // jumped, and then turns until nothing is left to do without waiting.
  void RunUntilIdle();
  void Stop() { stopped_ = true; }
  // From any thread. Tasks run in order, between turns.
  void Post(Task task, WhileBusy while_busy = WhileBusy::kWait);
  // The same, but a busy turn runs `when_busy` in the place of `task`.
  void PostEither(Task task, Task when_busy);
  // From any thread. Makes a reactor that is waiting run a turn.
  void Wake() {
    Post([] {}, WhileBusy::kRun);
  }
  void OnSignal(int signal, Task handler, WhileBusy while_busy = WhileBusy::kWait);

  // Steps run in the order added: the first kind in ordinary turns, and the second in busy turns.
  void AddTurnStep(Task step) { steps_.push_back(std::move(step)); }
  void AddBusyStep(Task step) { busy_steps_.push_back(std::move(step)); }
  // Another turn follows this one without waiting.
  void RequestTurn() { turn_requested_ = true; }
  // A step calls this once before its busy turns. It may be working with any connection that exists
  // now, so none of those is destroyed before its own turn ends.
  void BeginBusyTurns() { ++busy_period_; }
  // Views into any connection's input end here. If the reactor is stopped during a busy turn, the
  // interrupted work will never be finished, so nothing that waits for it runs any more.
  void RunBusyTurn();
  bool stopped() const { return stopped_; }
  // DEBUG PAUSE-CRON. Periodic work that can be left out, such as expiry, asks this first.
  bool chores_paused() const { return chores_paused_; }
  void PauseChores(bool paused) { chores_paused_ = paused; }

  // Starts serving `socket`, which is connected and non-blocking.
  template <typename T>
  T& Add(Fd socket, std::unique_ptr<T> connection) {
    T& added = *connection;
    Adopt(std::move(socket), std::move(connection));
    return added;
  }
  // The same, but its reading, writing and `filter`, which may be null, are left to an I/O thread
  // if there is one.
  void AddDelegated(Fd socket, std::unique_ptr<Connection> connection,
                    std::unique_ptr<StreamFilter> filter);
  // Closes every connection now, with OnClosed. Not from inside a turn.
  void CloseAll();

 private:
  friend class Connection;
  friend class SocketBackend;
  friend class Timer;
  friend class FdWatch;
  struct Asio;

  explicit Reactor(const Clock& clock);
  void Adopt(Fd socket, std::unique_ptr<Connection> connection);
  Connection& Register(Fd socket, std::unique_ptr<Connection> connection);
  // Returns true if it found work, in which case there is probably more.
  bool Turn();
  void OfferInput();
  void OfferInputWhileBusy(Connection& connection);
  void RunSteps();
  // Runs the task now, or keeps it for the end of the interrupted turn.
  template <typename Function>
  void RunOrDefer(WhileBusy while_busy, Function task) {
    if (busy_ && while_busy == WhileBusy::kWait) return deferred_tasks_.push_back(std::move(task));
    task();
  }
  void CloseEnded();
  void Send();
  bool MayDestroy(const Connection& connection) const;
  void DestroyClosed();
  void Wait();

  const Clock& clock_;
  std::unique_ptr<Asio> asio_;
  std::unique_ptr<SocketBackend> backend_;
  std::vector<std::unique_ptr<Connection>> connections_;  // By descriptor.
  std::vector<Connection*> ready_;
  std::vector<Connection*> yielded_;
  // Those that yielded in the turn before this one.
  std::vector<Connection*> continued_;
  // Those whose input is still in the back end's memory, which it takes back after the turn.
  std::vector<Connection*> borrowers_;
  std::vector<Connection*> ended_;
  std::vector<Connection*> to_send_;
  std::vector<Connection*> sending_;
  std::vector<Connection*> closed_;
  std::vector<Task> steps_;
  std::vector<Task> busy_steps_;
  // What became due in busy turns and has to wait.
  std::vector<Task> deferred_tasks_;
  std::vector<Connection*> deferred_input_;
  std::string backend_choice_;
  Traffic traffic_;
  uint32_t generation_ = 0;
  // How often BeginBusyTurns has been called.
  uint32_t busy_period_ = 0;
  // Whether RunBusyTurn is on the stack.
  bool in_busy_turn_ = false;
  // The same, except that it stays set if the reactor was stopped in a busy turn.
  bool busy_ = false;
  bool chores_paused_ = false;
  bool turn_requested_ = false;
  bool stopped_ = false;
};

// Runs a task after a delay. Destroying or setting it again cancels it, even from its own task.
class Timer {
 public:
  explicit Timer(Reactor& reactor, WhileBusy while_busy = WhileBusy::kWait);
  ~Timer();

  void After(Duration delay, Reactor::Task task);
  void Every(Duration period, Reactor::Task task);
  void Cancel();
  bool pending() const;

 private:
  struct State;
  std::shared_ptr<State> state_;
};

// Watches a descriptor that is not a Connection. Each wait fires once. Destroy the watch,
// even from its own task, before closing the descriptor.
class FdWatch {
 public:
  FdWatch(Reactor& reactor, int fd, WhileBusy while_busy = WhileBusy::kWait);
  ~FdWatch();

  void WhenReadable(Reactor::Task task);
  void WhenWritable(Reactor::Task task);

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace redoubt
