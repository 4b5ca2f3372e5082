#include "common/net/connection.h"

#include "common/net/reactor.h"

namespace redoubt {

void Connection::FlushUpTo(uint64_t position) {
  if (position <= flushed_) return;
  flushed_ = position;
  QueueSend();
}

void Connection::QueueSend() {
  if (send_queued_ || send_blocked_ || closed_) return;
  send_queued_ = true;
  reactor_->to_send_.push_back(this);
}

void Connection::Close() {
  if (closed_) return;
  closed_ = true;
  reactor_->closed_.push_back(this);
}

void Connection::CloseWhenDrained() {
  draining_ = true;
  if (output_.empty()) Close();
}

void Connection::TrimBuffers(size_t keep) {
  own_input_.Trim(keep);
  output_.Trim(keep);
}

void Connection::Receive(std::string_view borrowed) {
  if (closing()) return;
  if (input_.empty()) {
    if (!borrowed_) reactor_->borrowers_.push_back(this);
    borrowed_ = true;
    input_ = borrowed;
  } else {
    OwnInput();
    own_input_.Append(borrowed);
    input_ = own_input_.view();
  }
  MarkReady();
}

void Connection::OwnInput() {
  if (!borrowed_) return;
  borrowed_ = false;
  own_input_.Append(input_);
  input_ = own_input_.view();
}

void Connection::MarkReady() {
  if (ready_) return;
  ready_ = true;
  reactor_->ready_.push_back(this);
}

}  // namespace redoubt
