// The reactor's turns. What touches Asio is in reactor_asio.cc.
#include "common/net/reactor.h"

#include <algorithm>

#include "common/log.h"
#include "common/net/socket_backend.h"

namespace redoubt {
namespace {

void DropUnless(const Status& added, Connection& connection) {
  if (added.ok()) return;
  log::Warning("Dropping a connection: {}", added.message());
  connection.Close();
}

}  // namespace

std::string_view Reactor::backend_name() const { return backend_->name(); }

Status Reactor::StartIoThreads(int count, const Annotator& annotate) {
  return count > 0 ? AddIoThreads(*this, backend_, count, annotate) : Ok();
}

void Reactor::Adopt(Fd socket, std::unique_ptr<Connection> connection) {
  Connection& added = Register(std::move(socket), std::move(connection));
  DropUnless(backend_->Add(added), added);
}

void Reactor::AddDelegated(Fd socket, std::unique_ptr<Connection> connection,
                           std::unique_ptr<StreamFilter> filter) {
  Connection& added = Register(std::move(socket), std::move(connection));
  DropUnless(backend_->AddDelegated(added, std::move(filter)), added);
}

Connection& Reactor::Register(Fd socket, std::unique_ptr<Connection> connection) {
  constexpr uint32_t kGenerationMask = (1U << 30) - 1;
  const auto index = static_cast<size_t>(socket.get());
  Connection& added = *connection;
  added.reactor_ = this;
  added.busy_period_ = busy_period_;
  added.fd_ = std::move(socket);
  added.generation_ = ++generation_ & kGenerationMask;
  if (connections_.size() <= index) connections_.resize(index + 1);
  connections_[index] = std::move(connection);
  return added;
}

bool Reactor::Turn() {
  turn_requested_ = false;
  backend_->Poll();
  const bool received = !ready_.empty() || !yielded_.empty();
  OfferInput();
  RunSteps();

  for (Connection* connection : continued_) {
    if (!connection->yielded_) connection->SetReading(true);
  }
  continued_.clear();
  CloseEnded();
  for (Connection* connection : borrowers_) connection->OwnInput();
  borrowers_.clear();
  backend_->ReclaimBuffers();

  Send();
  ByteBuffer::EndBorrowing();
  DestroyClosed();
  if (!deferred_tasks_.empty() && !busy_) [[unlikely]] {
    for (const Task& task : std::exchange(deferred_tasks_, {})) task();
    turn_requested_ = true;
  }
  return received || turn_requested_ || !ready_.empty() || !yielded_.empty() || !to_send_.empty();
}

void Reactor::OfferInput() {
  for (Connection* connection : yielded_) {
    connection->MarkReady();
    continued_.push_back(connection);
  }
  yielded_.clear();
  for (Connection* connection : ready_) {
    connection->ready_ = false;
    const bool has_work = std::exchange(connection->yielded_, false) || !connection->input_.empty();
    if (has_work && !connection->closing())
      busy_ ? OfferInputWhileBusy(*connection) : connection->OnInput();
    if (connection->input_ended_ || connection->broken_) ended_.push_back(connection);
  }
  ready_.clear();
}

void Reactor::OfferInputWhileBusy(Connection& connection) {
  if (connection.while_busy_ == WhileBusy::kRun) return connection.OnInput();
  if (!std::exchange(connection.input_deferred_, true)) deferred_input_.push_back(&connection);
  connection.OnInputDeferred();
}

void Reactor::RunSteps() {
  if (busy_) [[unlikely]] {
    for (const Task& step : busy_steps_) step();
    return;
  }
  for (const Task& step : steps_) {
    step();
    // The reactor was stopped in one of this step's busy turns.
    if (busy_) [[unlikely]]
      return;
  }
  // A connection that has yielded is offered its input in the next turn, and stays open until then.
  for (Connection* connection : deferred_input_) {
    connection->input_deferred_ = false;
    connection->Yield(0);
  }
  deferred_input_.clear();
}

void Reactor::CloseEnded() {
  std::erase_if(ended_, [this](Connection* connection) {
    // It still has input to work on, and the turn that offers it puts it on this list again.
    if (connection->yielded_ || connection->input_deferred_) return true;
    if (!MayDestroy(*connection)) return connection->closing();
    connection->broken_ ? connection->Close() : connection->OnInputEnded();
    return true;
  });
}

void Reactor::Send() {
  if (to_send_.empty()) return;
  for (Connection* connection : to_send_) {
    connection->send_queued_ = false;
    if (connection->closed_ || (connection->filter_ && !connection->EncodeFlushed())) continue;
    sending_.push_back(connection);
  }
  to_send_.clear();
  backend_->Send(sending_);
  for (Connection* connection : sending_) {
    if (connection->closed_ || connection->has_unsent()) continue;
    if (connection->draining_ && connection->output_.empty()) {
      backend_->CloseAfterSending(*connection);
    } else {
      connection->OnDrained();
    }
  }
  sending_.clear();
}

// The interrupted step may still be working with any connection that it could have seen.
bool Reactor::MayDestroy(const Connection& connection) const {
  return !in_busy_turn_ || connection.busy_period_ == busy_period_;
}

void Reactor::DestroyClosed() {
  if (closed_.empty()) return;
  // This loop goes by index, because one OnClosed may close other connections.
  for (size_t i = 0; i < closed_.size(); ++i) {
    if (MayDestroy(*closed_[i])) closed_[i]->OnClosed();
  }
  for (auto* list :
       {&ready_, &yielded_, &continued_, &borrowers_, &ended_, &to_send_, &deferred_input_}) {
    std::erase_if(*list, [](const Connection* connection) { return connection->closed_; });
  }
  for (Connection* connection : std::exchange(closed_, {})) {
    if (!MayDestroy(*connection)) {
      closed_.push_back(connection);
      continue;
    }
    if (connection->filter_) connection->SendClosingNotice();
    std::unique_ptr<Connection>& place = connections_[connection->fd()];
    backend_->Remove(*connection);
    place.reset();
  }
  turn_requested_ = true;
}

void Reactor::CloseAll() {
  for (const auto& connection : connections_) {
    if (connection != nullptr) connection->Close();
  }
  DestroyClosed();
}

}  // namespace redoubt
