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

// While connections keep the reactor busy, timers and tasks are looked at this often.
constexpr Duration kBusyPollInterval = Micros(200);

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
    } else if (const MonoTime now = MonoClock::now(); now - last_poll >= kBusyPollInterval) {
      // One at a time, so that a task that posts itself cannot starve the connections.
      while (asio_->context.poll_one() > 0 && MonoClock::now() - now < kBusyPollInterval) {
      }
      last_poll = MonoClock::now();
    }
  }
  // Sends what the task that stopped us had to say.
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

void Reactor::RunNestedTurn() {
  REDOUBT_CHECK(!nested_);
  nested_ = true;
  ++nested_turns_;
  asio_->context.poll();
  Turn();
  nested_ = false;
  turn_requested_ = true;
}

void Reactor::Post(Task task) { asio::post(asio_->context, std::move(task)); }

void Reactor::OnSignal(int signal, Task handler) {
  asio_->signal_handlers.emplace_back(asio_->context, signal, std::move(handler)).Await();
}

struct Timer::State : Alarm, std::enable_shared_from_this<State> {
  explicit State(Reactor& reactor)
      : Alarm{asio::steady_timer(reactor.asio_->context)},
        clock(reactor.clock_),
        alarms(reactor.asio_->alarms) {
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
                      task = std::move(task)](const asio::error_code&) {
      if (self->serial != started) return;
      // Asio waits in real time, which a test's clock does not follow.
      if (const Duration left = self->due - self->clock.Now(); left > Duration::zero())
        return self->Await(left, period, task);
      self->pending = false;
      if (period) self->Start(*period, true, task);
      task();
    });
  }

  const Clock& clock;
  std::unordered_set<Alarm*>& alarms;
  uint64_t serial = 0;
};

Timer::Timer(Reactor& reactor) : state_(std::make_shared<State>(reactor)) {}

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
  State(asio::io_context& context, int fd) : descriptor(context, fd) {}

  void Await(asio::posix::descriptor_base::wait_type event, Reactor::Task task) {
    descriptor.async_wait(
        event, [self = shared_from_this(), task = std::move(task)](const asio::error_code&) {
          if (self->descriptor.is_open()) task();
        });
  }

  asio::posix::stream_descriptor descriptor;
};

FdWatch::FdWatch(Reactor& reactor, int fd)
    : state_(std::make_shared<State>(reactor.asio_->context, fd)) {}

FdWatch::~FdWatch() { state_->descriptor.release(); }

void FdWatch::WhenReadable(Reactor::Task task) {
  state_->Await(asio::posix::descriptor_base::wait_read, std::move(task));
}

void FdWatch::WhenWritable(Reactor::Task task) {
  state_->Await(asio::posix::descriptor_base::wait_write, std::move(task));
}

}  // namespace redoubt
