// The load generator's connections to a server on loopback, all on one io_uring.
#pragma once

#include <deque>
#include <memory>

#include "common/byte_buffer.h"
#include "common/clock.h"
#include "common/file.h"
#include "common/function_ref.h"
#include "common/tls/context.h"

struct io_uring;

namespace redoubt {

struct Link {
  // Takes whole replies out of `in`. An error reply or a null is a failure, so that a figure is
  // always of real work.
  Status TakeReplies();

  Fd socket;
  std::unique_ptr<StreamFilter> tls;
  ByteBuffer out;
  ByteBuffer in;
  ByteBuffer encrypted_in;
  // Replies, and elements of replies, that are still to come.
  int64_t owed = 0;
  // When each batch that is still unanswered was due to be sent.
  std::deque<MonoTime> due;
  int64_t batch = 0;
  bool subscriber = false;
};

class Links {
 public:
  using OnInput = FunctionRef<Status(Link&, MonoTime now)>;

  Links();
  ~Links();

  // `tls` may be null.
  Status Open(int port, size_t count, const TlsContext* tls);
  std::deque<Link>& all() { return links_; }

  // Sends `out` with the next Poll, and needs it untouched until a reply has come.
  Status Send(Link& link);
  // Sends and clears `out` now.
  static Status SendNow(Link& link);
  // Asks for one call of OnInput.
  void Receive(Link& link);
  Status Poll(bool wait, OnInput on_input);

 private:
  std::unique_ptr<io_uring> ring_;
  std::deque<Link> links_;
};

}  // namespace redoubt
