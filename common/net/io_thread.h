// A thread with a reactor of its own, which reads, writes and filters sockets for another reactor,
// the owner. It knows no state of a session, and sleeps whenever it has nothing to do.
//
// Thread: the owner's, for all that is public.
#pragma once

#include <memory>
#include <thread>
#include <vector>

#include "common/net/io_mail.h"
#include "common/net/reactor.h"

namespace redoubt {

class IoThread {
 public:
  // The owner hands over at most this much of a connection's output before it hears kSent. The rest
  // stays with the owner, where output limits see it.
  static constexpr size_t kWindowBytes = 256 << 10;
  // The thread stops reading a connection that has passed on this much since it heard kRoom.
  static constexpr size_t kInputWindowBytes = 512 << 10;

  static Result<std::unique_ptr<IoThread>> Start(Reactor& owner, Reactor::Annotator annotate);
  // Tries once to send what it was given.
  ~IoThread();

  // Collects orders until SendOrders.
  IoBatch& orders() { return orders_; }
  void SendOrders();
  // What has arrived since. It stays valid until ReleaseNews.
  std::span<const IoBatch> TakeNews();
  void ReleaseNews() { to_owner_.Recycle(lent_news_, *reactor_); }

 private:
  class Relay;

  IoThread(Reactor& owner, Reactor::Annotator annotate)
      : owner_(owner), annotate_(std::move(annotate)) {}
  void ExchangeMail();
  void Obey(IoBatch& orders);
  void Tell(IoBatch::Message message);
  // Null if it has closed.
  Relay* Find(uint64_t token) const;

  Reactor& owner_;
  IoBatch orders_;
  std::vector<IoBatch> lent_news_;
  IoMailbox to_thread_;
  IoMailbox to_owner_;

  // The thread's own.
  Reactor::Annotator annotate_;
  IoBatch news_;
  std::vector<IoBatch> taken_orders_;
  std::vector<Relay*> relays_;  // By descriptor.
  std::vector<uint64_t> hanging_up_;
  std::unique_ptr<Reactor> reactor_;
  std::thread thread_;
};

}  // namespace redoubt
