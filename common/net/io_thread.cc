#include "common/net/io_thread.h"

#include <pthread.h>
#include <sys/socket.h>

#include <future>

namespace redoubt {
namespace {

// With more input than this waiting for a busy owner, the rest stays in the sockets.
constexpr size_t kMaxWaitingInputBytes = 4 << 20;
// So that an idle connection holds little, without a timer to wake the thread.
constexpr size_t kRelayBufferKeptBytes = 256;

}  // namespace

// The thread's end of one of the owner's connections.
class IoThread::Relay final : public Connection {
 public:
  Relay(IoThread& thread, uint64_t token, std::shared_ptr<Fd> socket)
      : thread_(thread), token_(token), socket_(std::move(socket)) {}
  ~Relay() override {
    // The descriptor may stay open until the owner has heard, and the peer must not wait for that.
    shutdown(TakeSocket().Release(), SHUT_RDWR);
  }

  uint64_t token() const { return token_; }
  void AddRoom(int64_t bytes) {
    room_ += bytes;
    SetReading(room_ > 0);
  }

 private:
  void OnInput() override {
    IoBatch& news = thread_.news_;
    const size_t earlier_notes = news.notes.size();
    thread_.annotate_(input(), news.notes);
    news.bytes.Append(input());
    Tell(IoBatch::Kind::kBytes, input().size(), news.notes.size() - earlier_notes);
    AddRoom(-std::ssize(input()));
    Consume(input().size());
  }
  void OnInputEnded() override { Tell(IoBatch::Kind::kInputEnded); }
  void OnDrained() override {
    if (const uint64_t untold = flushed_position() - told_; untold >= kWindowBytes / 2) {
      told_ += untold;
      Tell(IoBatch::Kind::kSent, untold);
    }
    // Input that came in while sending has yet to be passed on, and keeps its buffer.
    TrimBuffers(kRelayBufferKeptBytes);
  }
  void OnClosed() override {
    thread_.relays_[fd()] = nullptr;
    Tell(IoBatch::Kind::kClosed);
  }

  void Tell(IoBatch::Kind kind, uint32_t size = 0, uint32_t notes_size = 0) {
    thread_.Tell({kind, token_, size, notes_size});
  }

  IoThread& thread_;
  const uint64_t token_;
  const std::shared_ptr<Fd> socket_;
  uint64_t told_ = 0;
  int64_t room_ = kInputWindowBytes;
};

Result<std::unique_ptr<IoThread>> IoThread::Start(Reactor& owner, Reactor::Annotator annotate) {
  std::unique_ptr<IoThread> io(new IoThread(owner, std::move(annotate)));
  std::promise<Status> promise;
  std::future<Status> started = promise.get_future();
  io->thread_ = std::thread([self = io.get(), promise = std::move(promise)]() mutable {
    pthread_setname_np(pthread_self(), "io");
    // A ring belongs to the thread that made it.
    // Under "auto" each thread falls back by itself, as rings count against RLIMIT_MEMLOCK.
    const Reactor& model = self->owner_;
    auto reactor =
        Reactor::Create(model.backend_name() == "epoll" ? "epoll" : model.backend_choice());
    if (!reactor.ok()) return promise.set_value(reactor.status());
    self->reactor_ = *std::move(reactor);
    self->reactor_->AddTurnStep([self] { self->ExchangeMail(); });
    promise.set_value(Ok());
    self->reactor_->Run();
  });
  REDOUBT_TRY(started.get().WithContext("cannot start an I/O thread"));
  return io;
}

IoThread::~IoThread() {
  if (reactor_ != nullptr) {
    SendOrders();
    to_owner_.StopWaiting();
    reactor_->Post([this] { reactor_->Stop(); });
  }
  thread_.join();
}

void IoThread::SendOrders() {
  if (!orders_.empty()) to_thread_.Put(orders_, *reactor_);
}

std::span<const IoBatch> IoThread::TakeNews() {
  const size_t earlier = lent_news_.size();
  to_owner_.Take(lent_news_);
  return std::span(lent_news_).subspan(earlier);
}

void IoThread::ExchangeMail() {
  for (const uint64_t token : hanging_up_) {
    if (Relay* relay = Find(token)) relay->Close();
  }
  hanging_up_.clear();
  if (!news_.empty()) {
    to_owner_.Put(news_, owner_);
    to_owner_.AwaitRoom(kMaxWaitingInputBytes);
  }
  to_thread_.Take(taken_orders_);
  for (IoBatch& orders : taken_orders_) Obey(orders);
  to_thread_.Recycle(taken_orders_, owner_);
}

void IoThread::Obey(IoBatch& orders) {
  for (IoBatch::Adoption& adoption : orders.adoptions) {
    const int fd = adoption.socket->get();
    if (std::ssize(relays_) <= fd) relays_.resize(fd + 1);
    relays_[fd] = &reactor_->Add(
        Fd(fd), std::make_unique<Relay>(*this, adoption.token, std::move(adoption.socket)));
    relays_[fd]->SetFilter(std::move(adoption.filter));
  }
  std::string_view bytes = orders.bytes.view();
  for (const IoBatch::Message& message : orders.messages) {
    const std::string_view own =
        bytes.substr(0, message.kind == IoBatch::Kind::kBytes ? message.size : 0);
    bytes.remove_prefix(own.size());
    Relay* relay = Find(message.token);
    if (relay == nullptr) continue;
    if (message.kind == IoBatch::Kind::kBytes) {
      relay->output().Append(own);
      relay->Flush();
    } else if (message.kind == IoBatch::Kind::kRoom) {
      relay->AddRoom(message.size);
    } else if (message.kind == IoBatch::Kind::kDrain) {
      relay->CloseWhenDrained();
    } else {
      // The owner counts what it handed over as sent, so that gets this turn's try.
      hanging_up_.push_back(message.token);
      reactor_->RequestTurn();
    }
  }
}

void IoThread::Tell(IoBatch::Message message) {
  news_.messages.push_back(message);
  reactor_->RequestTurn();
}

IoThread::Relay* IoThread::Find(uint64_t token) const {
  Relay* relay = relays_[static_cast<uint32_t>(token)];
  return relay != nullptr && relay->token() == token ? relay : nullptr;
}

}  // namespace redoubt
