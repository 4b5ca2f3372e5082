// The one file that includes Asio: waiting, timers, watched descriptors, signals, posted tasks.
#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/post.hpp>
#include <asio/signal_set.hpp>
#include <asio/steady_timer.hpp>
#include <csignal>
#include <list>
#include <unordered_set>

#include "common/log.h"
#include "common/net/reactor.h"
#include "common/net/socket_backend.h"

namespace redoubt {
namespace {

// While connections give the reactor work in every turn, timers and tasks are looked at this often.
constexpr Duration kPollIntervalUnderLoad = Micros(200);

struct SignalHandler {
  SignalHandler(asio::io_context& context, int signal, Reactor::Task handler)
      : signals(context, signal), task(std::move(handler)) {
    // Asio installs its handler without this, and other threads' calls would fail with EINTR.
    struct sigaction action {};
    sigaction(signal, nullptr, &action);
    action.sa_flags |= SA_RESTART;
    sigaction(signal, &action, nullptr);
  }

  void Await() {
    signals.async_wait([this](const asio::error_code& error, int) {
      if (error) return;
      Await();
      task();
    });
  }

  asio::signal_set signals;
  Reactor::Task task;
};

// When a timer is due by the reactor's clock, and the Asio timer that waits for that moment.
struct Alarm {
  asio::steady_timer timer;
  MonoTime due;
  bool pending = false;
};

}  // namespace

struct Reactor::Asio {
  // Before the context, whose unfinished handlers keep some of them alive.
  std::unordered_set<Alarm*> alarms;
  asio::io_context context{1};
  asio::executor_work_guard<asio::io_context::executor_type> work{context.get_executor()};
  asio::posix::stream_descriptor backend{context};
  bool awaiting_backend = false;
  std::list<SignalHandler> signal_handlers;
};

Reactor::Reactor(const Clock& clock) : clock_(clock), asio_(std::make_unique<Asio>()) {}

Reactor::~Reactor() {
  for (const auto& connection : connections_) {
    if (connection != nullptr) backend_->Remove(*connection);
  }
  if (asio_->backend.is_open()) asio_->backend.release();
}

Result<std::unique_ptr<Reactor>> Reactor::Create(std::string_view backend, const Clock& clock) {
  std::signal(SIGPIPE, SIG_IGN);
  std::unique_ptr<Reactor> reactor(new Reactor(clock));
  reactor->backend_choice_ = backend;
  if (backend != "epoll") {
    auto uring = MakeUringBackend(*reactor);
    if (uring.ok()) {
      reactor->backend_ = *std::move(uring);
    } else if (backend == "uring") {
      return Error("io_uring is not available ({}); try 'io-backend auto'",
                   uring.status().message());
    } else {
      log::Notice("Using epoll, as io_uring is not available ({})", uring.status().message());
    }
  }
  if (reactor->backend_ == nullptr) {
    REDOUBT_TRY_ASSIGN(reactor->backend_, MakeEpollBackend(*reactor));
  }
  reactor->asio_->backend.assign(reactor->backend_->descriptor());
  return reactor;
}

void Reactor::Run() {
  MonoTime last_poll = MonoClock::now();
  while (!stopped_) {
    if (!Turn()) {
      if (!stopped_) Wait();
      last_poll = MonoClock::now();
    } else if (const MonoTime now = MonoClock::now(); now - last_poll >= kPollIntervalUnderLoad) {
      // Handlers run one at a time, so that a task that posts itself cannot starve the connections.
      while (asio_->context.poll_one() > 0 && MonoClock::now() - now < kPollIntervalUnderLoad) {
      }
      last_poll = MonoClock::now();
    }
  }
  // A last turn sends whatever the task that stopped the reactor has written.
  Turn();
}

bool Reactor::RunOnce() {
  asio_->context.poll();
  Turn();
  return !stopped_;
}

void Reactor::RunUntilIdle() {
  for (Alarm* alarm : asio_->alarms) {
    // Cancelling the wait runs its handler, which looks at the clock.
    if (alarm->pending && alarm->due <= clock_.Now()) alarm->timer.cancel();
  }
  for (bool busy = true; busy && !stopped_;) {
    busy = asio_->context.poll_one() > 0;
    busy |= Turn();
  }
}

void Reactor::Wait() {
  if (!std::exchange(asio_->awaiting_backend, true)) {
    asio_->backend.async_wait(asio::posix::descriptor_base::wait_read,
                              [this](const asio::error_code&) { asio_->awaiting_backend = false; });
  }
  asio_->context.run_one();
}

void Reactor::RunBusyTurn() {
  REDOUBT_CHECK(!in_busy_turn_);
  in_busy_turn_ = busy_ = true;
  asio_->context.poll();
  Turn();
  in_busy_turn_ = false;
  busy_ = stopped_;
  turn_requested_ = true;
}

void Reactor::Post(Task task, WhileBusy while_busy) {
  asio::post(asio_->context, [this, while_busy, task = std::move(task)]() mutable {
    RunOrDefer(while_busy, std::move(task));
  });
}

void Reactor::PostEither(Task task, Task when_busy) {
  asio::post(asio_->context, [this, task = std::move(task), when_busy = std::move(when_busy)] {
    busy_ ? when_busy() : task();
  });
}

void Reactor::OnSignal(int signal, Task handler, WhileBusy while_busy) {
  Task run = [this, while_busy, handler = std::move(handler)] { RunOrDefer(while_busy, handler); };
  asio_->signal_handlers.emplace_back(asio_->context, signal, std::move(run)).Await();
}

struct Timer::State : Alarm, std::enable_shared_from_this<State> {
  State(Reactor& owner, WhileBusy choice)
      : Alarm{asio::steady_timer(owner.asio_->context)},
        reactor(owner),
        while_busy(choice),
        clock(owner.clock_),
        alarms(owner.asio_->alarms) {
    alarms.insert(this);
  }
  ~State() { alarms.erase(this); }

  void Start(Duration delay, bool repeat, Reactor::Task task) {
    pending = true;
    ++serial;
    const MonoTime now = clock.Now();
    due = now + std::min(delay, MonoTime::max() - now);
    Await(delay, repeat ? std::optional(delay) : std::nullopt, std::move(task));
  }

  void Await(Duration delay, std::optional<Duration> period, Reactor::Task task) {
    timer.expires_after(delay);
    // A handler that was already due cannot be cancelled, hence the serial number.
    timer.async_wait([self = shared_from_this(), started = serial, period,
                      task = std::move(task)](const asio::error_code&) mutable {
      if (self->serial != started) return;
      // Asio waits in real time, which a test's clock does not follow.
      if (const Duration left = self->due - self->clock.Now(); left > Duration::zero())
        return self->Await(left, period, task);
      // A deferred timer stays pending, so it can still be cancelled, and it repeats only once run.
      self->reactor.RunOrDefer(self->while_busy, [self, started, period, task = std::move(task)] {
        if (self->serial != started) return;
        self->pending = false;
        if (period) self->Start(*period, true, task);
        task();
      });
    });
  }

  Reactor& reactor;
  const WhileBusy while_busy;
  const Clock& clock;
  std::unordered_set<Alarm*>& alarms;
  uint64_t serial = 0;
};

Timer::Timer(Reactor& reactor, WhileBusy while_busy)
    : state_(std::make_shared<State>(reactor, while_busy)) {}

Timer::~Timer() { Cancel(); }

void Timer::After(Duration delay, Reactor::Task task) {
  state_->Start(delay, false, std::move(task));
}

void Timer::Every(Duration period, Reactor::Task task) {
  state_->Start(period, true, std::move(task));
}

void Timer::Cancel() {
  ++state_->serial;
  state_->pending = false;
  state_->timer.cancel();
}

bool Timer::pending() const { return state_->pending; }

struct FdWatch::State : std::enable_shared_from_this<State> {
  State(Reactor& owner, int fd, WhileBusy choice)
      : reactor(owner), while_busy(choice), descriptor(owner.asio_->context, fd) {}

  void Await(asio::posix::descriptor_base::wait_type event, Reactor::Task task) {
    descriptor.async_wait(event, [self = shared_from_this(),
                                  task = std::move(task)](const asio::error_code&) mutable {
      self->reactor.RunOrDefer(self->while_busy, [self, task = std::move(task)] {
        if (self->descriptor.is_open()) task();
      });
    });
  }

  Reactor& reactor;
  const WhileBusy while_busy;
  asio::posix::stream_descriptor descriptor;
};

FdWatch::FdWatch(Reactor& reactor, int fd, WhileBusy while_busy)
    : state_(std::make_shared<State>(reactor, fd, while_busy)) {}

FdWatch::~FdWatch() { state_->descriptor.release(); }

void FdWatch::WhenReadable(Reactor::Task task) {
  state_->Await(asio::posix::descriptor_base::wait_read, std::move(task));
}

void FdWatch::WhenWritable(Reactor::Task task) {
  state_->Await(asio::posix::descriptor_base::wait_write, std::move(task));
}

}  // namespace redoubt
