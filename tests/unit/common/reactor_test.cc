#include "common/net/reactor.h"

#include <gmock/gmock.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace redoubt {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

class BusyTurns : public testing::Test {
 protected:
  class Reader final : public Connection {
   public:
    Reader(std::vector<std::string>& events, WhileBusy while_busy)
        : Connection(while_busy), events_(events) {}

   private:
    void OnInput() override {
      events_.emplace_back(input());
      Consume(input().size());
    }
    void OnClosed() override { events_.emplace_back("closed"); }

    std::vector<std::string>& events_;
  };

  BusyTurns() {
    reactor_->AddTurnStep([this] {
      if (!slow_work_) return;
      reactor_->BeginBusyTurns();
      std::exchange(slow_work_, nullptr)();
      events_.emplace_back("done");
    });
  }

  // Runs `work` inside a step, and then the turn after it.
  void RunSlowStep(Reactor::Task work) {
    slow_work_ = std::move(work);
    reactor_->RunOnce();
    reactor_->RunOnce();
  }

  Reactor::Task Note(const std::string& event) {
    return [this, event] { events_.push_back(event); };
  }

  // Returns the other end.
  Fd AddReader(WhileBusy while_busy) {
    std::array<int, 2> ends{};
    EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()), 0);
    reactor_->Add(Fd(ends[0]), std::make_unique<Reader>(events_, while_busy));
    return Fd(ends[1]);
  }

  // Asio may need more than one poll to notice a timer or a descriptor. This returns once it has
  // noticed a timer that was set after all the others.
  void RunBusyTurns() {
    Timer last(*reactor_, WhileBusy::kRun);
    last.After(Millis(1), [] {});
    while (last.pending()) reactor_->RunBusyTurn();
  }

  std::vector<std::string> events_;
  Reactor::Task slow_work_;
  std::unique_ptr<Reactor> reactor_ = *Reactor::Create("epoll");
};

TEST_F(BusyTurns, RunOnlyTheBusySteps) {
  reactor_->AddTurnStep(Note("ordinary"));
  reactor_->AddBusyStep(Note("busy"));
  RunSlowStep([&] { reactor_->RunBusyTurn(); });
  EXPECT_THAT(events_, ElementsAre("busy", "done", "ordinary", "ordinary"));
}

TEST_F(BusyTurns, DeferTasksAndTimersInTheirOrder) {
  Timer timer(*reactor_);
  RunSlowStep([&] {
    reactor_->Post(Note("first"));
    timer.After({}, Note("second"));
    RunBusyTurns();
    EXPECT_TRUE(timer.pending());
    reactor_->Post(Note("third"));
    reactor_->Post(Note("opted in"), WhileBusy::kRun);
    reactor_->PostEither(Note("replaced"), Note("replacement"));
    RunBusyTurns();
    reactor_->Post(Note("fourth"));
  });
  EXPECT_THAT(events_,
              ElementsAre("opted in", "replacement", "done", "first", "second", "third", "fourth"));
}

TEST_F(BusyTurns, LetADeferredTimerOrWatchBeCancelled) {
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  const Fd read_end(ends[0]);
  const Fd write_end(ends[1]);
  std::optional<Timer> timer(std::in_place, *reactor_);
  std::optional<FdWatch> watch(std::in_place, *reactor_, write_end.get());
  RunSlowStep([&] {
    timer->After({}, Note("timer"));
    watch->WhenWritable(Note("watch"));
    RunBusyTurns();
    timer.reset();
    watch.reset();
  });
  EXPECT_THAT(events_, ElementsAre("done"));
}

TEST_F(BusyTurns, DoNotPileUpTheTicksOfARepeatingTimer) {
  Timer timer(*reactor_);
  slow_work_ = [&] {
    timer.Every(Micros(1), Note("tick"));
    RunBusyTurns();
    RunBusyTurns();
  };
  reactor_->RunOnce();
  EXPECT_THAT(events_, ElementsAre("done", "tick"));
}

TEST_F(BusyTurns, KeepInputForLaterEvenIfThePeerHasLeft) {
  Fd waiting = AddReader(WhileBusy::kWait);
  const Fd served = AddReader(WhileBusy::kRun);
  RunSlowStep([&] {
    ASSERT_EQ(write(waiting.get(), "later", 5), 5);
    ASSERT_EQ(write(served.get(), "now", 3), 3);
    waiting = Fd();
    RunBusyTurns();
    RunBusyTurns();
  });
  reactor_->RunOnce();
  EXPECT_THAT(events_, ElementsAre("now", "done", "later", "closed"));
}

TEST_F(BusyTurns, RunNothingThatWaitsAfterAStop) {
  std::vector<std::string> late;
  reactor_->AddTurnStep([&] { late.emplace_back("step"); });
  RunSlowStep([&] {
    reactor_->Post([&] { late.emplace_back("task"); });
    reactor_->Post([&] { reactor_->Stop(); }, WhileBusy::kRun);
    reactor_->RunBusyTurn();
  });
  EXPECT_THAT(late, IsEmpty());
}

}  // namespace
}  // namespace redoubt
