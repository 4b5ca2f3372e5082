// The event loop. Asio waits, and runs timers, signals, watched descriptors and posted tasks; the
// connections go through a SocketBackend. Between them come turns:
//
//   receive from all -> OnInput of each -> the turn's steps -> send to all -> destroy the closed
//
// A turn follows every timer or task, so whatever they flush or close takes effect at once.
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

  // Until Stop.
  void Run();
  // Before Run, for work that holds the thread: one turn, without waiting. False after Stop.
  bool RunOnce();
  // In the place of Run, for a test: runs the timers that are due by the clock, however far it has
  // jumped, and then turns until nothing is left to do without waiting.
  void RunUntilIdle();
  void Stop() { stopped_ = true; }
  // From any thread. Tasks run in order, between turns.
  void Post(Task task);
  void OnSignal(int signal, Task handler);

  // Steps run in every turn, in the order added.
  void AddTurnStep(Task step) { steps_.push_back(std::move(step)); }
  // Another turn follows this one without waiting.
  void RequestTurn() { turn_requested_ = true; }
  // Serves timers and connections once from inside a step that takes long. Views into any
  // connection's input end here. Of the connections that there were at BeginNestedTurns, none is
  // destroyed before the outer turn ends.
  void BeginNestedTurns() { ++nesting_; }
  void RunNestedTurn();
  // Runs the task now or, from a nested turn, once the outer turn has ended.
  void WhenNotNested(Task task);
  bool stopped() const { return stopped_; }
  bool nested() const { return nested_; }
  // Periodic work that can wait, such as expiry, asks this first. A test may pause all of it.
  bool may_do_chores() const { return !nested_ && !chores_paused_; }
  void PauseChores(bool paused) { chores_paused_ = paused; }
  uint64_t nested_turns() const { return nested_turns_; }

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
  // True if it found work, so that there is probably more.
  bool Turn();
  void OfferInput();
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
  std::vector<Connection*> borrowers_;
  std::vector<Connection*> ended_;
  std::vector<Connection*> to_send_;
  std::vector<Connection*> sending_;
  std::vector<Connection*> closed_;
  std::vector<Task> steps_;
  std::vector<Task> after_nesting_;
  std::string backend_choice_;
  Traffic traffic_;
  uint32_t generation_ = 0;
  uint32_t nesting_ = 0;
  uint64_t nested_turns_ = 0;
  bool nested_ = false;
  bool chores_paused_ = false;
  bool turn_requested_ = false;
  bool stopped_ = false;
};

// A time event. Destroying or setting it again cancels it, even from its own task.
class Timer {
 public:
  explicit Timer(Reactor& reactor);
  ~Timer();

  void After(Duration delay, Reactor::Task task);
  void Every(Duration period, Reactor::Task task);
  void Cancel();
  bool pending() const;

 private:
  struct State;
  std::shared_ptr<State> state_;
};

// A file event on a descriptor that is not a Connection. Each wait fires once. Destroy the watch,
// even from its own task, before closing the descriptor.
class FdWatch {
 public:
  FdWatch(Reactor& reactor, int fd);
  ~FdWatch();

  void WhenReadable(Reactor::Task task);
  void WhenWritable(Reactor::Task task);

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace redoubt
