// How the reactor moves bytes on its connections. No call blocks, and once a call returns the
// kernel holds no pointer into a connection's buffers.
#pragma once

#include <memory>
#include <span>
#include <string_view>

#include "common/net/reactor.h"
#include "common/result.h"

namespace redoubt {

class SocketBackend {
 public:
  explicit SocketBackend(Reactor& reactor) : reactor_(reactor) {}
  virtual ~SocketBackend() = default;

  virtual std::string_view name() const = 0;
  // Readable when Poll has something to do.
  virtual int descriptor() const = 0;

  virtual Status Add(Connection& connection) = 0;
  // The same, for a connection that an I/O thread may serve.
  virtual Status AddDelegated(Connection& connection, std::unique_ptr<StreamFilter> filter);
  // Send has taken all of its output; closes it once the socket has that too.
  virtual void CloseAfterSending(Connection& connection) { connection.Close(); }
  // Lets the peer see the end before the descriptor is closed.
  virtual void HangUp(Connection& connection);
  // Before the descriptor is closed.
  virtual void Remove(Connection& connection) = 0;

  // IsReading has changed, and the input has not ended.
  virtual void OnReadingChanged(Connection& connection) = 0;
  // Lends what has arrived to its connections, until ReclaimBuffers.
  virtual void Poll() = 0;
  virtual void ReclaimBuffers() = 0;
  // Tries each connection once. It may also do what Poll does.
  virtual void Send(std::span<Connection* const> connections) = 0;

 protected:
  // A connection's name in the kernel's queues, which may outlive it. The top two bits are free.
  static uint64_t TokenOf(const Connection& connection) {
    return uint64_t{connection.generation_} << 32 | static_cast<uint32_t>(connection.fd());
  }
  // Null if it is closed or gone.
  Connection* FromToken(uint64_t token) const;

  static std::string_view Sendable(const Connection& connection) { return connection.sendable(); }
  static bool IsReading(const Connection& connection) { return connection.reading_; }
  static bool HasInputEnded(const Connection& connection) { return connection.input_ended_; }
  static Fd TakeSocket(Connection& connection) { return connection.TakeSocket(); }
  void Received(Connection& connection, std::string_view bytes, std::string_view notes = {});
  static void InputEnded(Connection& connection);
  // The socket is of no more use. What has arrived still gets its turns.
  static void Broken(Connection& connection);
  // `result` is a byte count or minus errno. True if the socket is full: call Writable when it
  // has room again.
  bool Sent(Connection& connection, int64_t result, size_t tried);
  // Whether the output has borrowed some of its bytes, and no filter has to see them first. Then
  // SendGathered sends it without a copy, and returns what Sent does.
  static bool CanGather(const Connection& connection) {
    return connection.output_.has_borrowed() && connection.filter_ == nullptr;
  }
  bool SendGathered(Connection& connection);
  static void Writable(Connection& connection);
  void RequestTurn() { reactor_.RequestTurn(); }
  Reactor::Traffic& traffic() { return reactor_.traffic(); }

 private:
  Reactor& reactor_;
};

Result<std::unique_ptr<SocketBackend>> MakeUringBackend(Reactor& reactor);
Result<std::unique_ptr<SocketBackend>> MakeEpollBackend(Reactor& reactor);
// Replaces `backend` with one that stands in front of it.
Status AddIoThreads(Reactor& reactor, std::unique_ptr<SocketBackend>& backend, int count,
                    const Reactor::Annotator& annotate);

}  // namespace redoubt
