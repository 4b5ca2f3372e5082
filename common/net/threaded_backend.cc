// Stands in front of the reactor's own back end, and gives delegated connections to I/O threads.
//
// To the reactor a thread is one more socket buffer: output counts as sent once it is handed over.
#include <algorithm>
#include <vector>

#include "common/net/io_thread.h"
#include "common/net/socket_backend.h"

namespace redoubt {
namespace {

class ThreadedBackend : public SocketBackend {
 public:
  ThreadedBackend(Reactor& reactor, std::unique_ptr<SocketBackend> local,
                  std::vector<std::unique_ptr<IoThread>> threads)
      : SocketBackend(reactor), local_(std::move(local)), threads_(std::move(threads)) {}

  std::string_view name() const override { return local_->name(); }
  int descriptor() const override { return local_->descriptor(); }

  Status Add(Connection& connection) override {
    RouteOf(connection) = {};
    return local_->Add(connection);
  }

  Status AddDelegated(Connection& connection, std::unique_ptr<StreamFilter> filter) override {
    Route& route = RouteOf(connection);
    route = {threads_[adopted_++ % threads_.size()].get(), std::make_shared<Fd>(connection.fd())};
    route.thread->orders().adoptions.push_back(
        {TokenOf(connection), route.socket, std::move(filter)});
    RequestTurn();
    return Ok();
  }

  void CloseAfterSending(Connection& connection) override {
    if (!Order(IoBatch::Kind::kDrain, connection)) local_->CloseAfterSending(connection);
  }

  void HangUp(Connection& connection) override {
    if (!Order(IoBatch::Kind::kHangUp, connection)) local_->HangUp(connection);
  }

  void Remove(Connection& connection) override {
    if (!Order(IoBatch::Kind::kHangUp, connection)) return local_->Remove(connection);
    Route& route = RouteOf(connection);
    TakeSocket(connection).Release();
    route = {};
  }

  void OnReadingChanged(Connection& connection) override {
    RouteOf(connection).thread != nullptr ? OfferRoom(connection)
                                          : local_->OnReadingChanged(connection);
  }

  void Poll() override {
    local_->Poll();
    for (const auto& thread : threads_) {
      for (const IoBatch& news : thread->TakeNews()) Read(news);
      thread->SendOrders();
    }
  }

  void ReclaimBuffers() override {
    local_->ReclaimBuffers();
    for (const auto& thread : threads_) thread->ReleaseNews();
  }

  void Send(std::span<Connection* const> connections) override {
    for (Connection* connection : connections) {
      Route& route = RouteOf(*connection);
      route.thread != nullptr ? HandOver(*connection, route)
                              : sending_locally_.push_back(connection);
    }
    for (const auto& thread : threads_) thread->SendOrders();
    local_->Send(sending_locally_);
    sending_locally_.clear();
  }

 private:
  struct Route {
    // Null if the connection is not delegated.
    IoThread* thread = nullptr;
    std::shared_ptr<Fd> socket;
    size_t window = IoThread::kWindowBytes;
    // The input since the thread last heard of room.
    uint32_t received = 0;
  };

  Route& RouteOf(const Connection& connection) {
    if (std::ssize(routes_) <= connection.fd()) routes_.resize(connection.fd() + 1);
    return routes_[connection.fd()];
  }

  // False if the connection is not delegated.
  bool Order(IoBatch::Kind kind, const Connection& connection, uint32_t size = 0) {
    IoThread* thread = RouteOf(connection).thread;
    if (thread == nullptr) return false;
    thread->orders().messages.push_back({kind, TokenOf(connection), size});
    RequestTurn();
    return true;
  }

  void OfferRoom(const Connection& connection) {
    uint32_t& received = routes_[connection.fd()].received;
    if (received >= IoThread::kInputWindowBytes / 4 && IsReading(connection))
      Order(IoBatch::Kind::kRoom, connection, std::exchange(received, 0));
  }

  void HandOver(Connection& connection, Route& route) {
    const std::string_view sendable = Sendable(connection);
    const auto size = static_cast<uint32_t>(std::min(sendable.size(), route.window));
    IoBatch& orders = route.thread->orders();
    orders.bytes.Append(sendable.substr(0, size));
    orders.messages.push_back({IoBatch::Kind::kBytes, TokenOf(connection), size});
    route.window -= size;
    ++traffic().threaded_writes;
    Sent(connection, size, sendable.size());
  }

  void Read(const IoBatch& news) {
    const char* bytes = news.bytes.view().data();
    const char* notes = news.notes.view().data();
    for (const IoBatch::Message& message : news.messages) {
      Connection* connection = FromToken(message.token);
      if (message.kind == IoBatch::Kind::kBytes) {
        ++traffic().threaded_reads;
        if (connection != nullptr) {
          Received(*connection, {bytes, message.size}, {notes, message.notes_size});
          routes_[connection->fd()].received += message.size;
          OfferRoom(*connection);
        }
        bytes += message.size;
        notes += message.notes_size;
      } else if (connection != nullptr) {
        Hear(*connection, message);
      }
    }
  }

  void Hear(Connection& connection, const IoBatch::Message& message) {
    if (message.kind == IoBatch::Kind::kSent) {
      RouteOf(connection).window += message.size;
      if (!Sendable(connection).empty()) Writable(connection);
    } else if (message.kind == IoBatch::Kind::kInputEnded) {
      InputEnded(connection);
    } else {
      Broken(connection);
    }
  }

  std::unique_ptr<SocketBackend> local_;
  std::vector<std::unique_ptr<IoThread>> threads_;
  std::vector<Route> routes_;  // By descriptor.
  std::vector<Connection*> sending_locally_;
  size_t adopted_ = 0;
};

}  // namespace

Status AddIoThreads(Reactor& reactor, std::unique_ptr<SocketBackend>& backend, int count,
                    const Reactor::Annotator& annotate) {
  std::vector<std::unique_ptr<IoThread>> threads(count);
  for (auto& thread : threads) {
    REDOUBT_TRY_ASSIGN(thread, IoThread::Start(reactor, annotate));
  }
  backend = std::make_unique<ThreadedBackend>(reactor, std::move(backend), std::move(threads));
  return Ok();
}

}  // namespace redoubt
