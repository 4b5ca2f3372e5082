// A replication link: in order and without loss, as TCP is. Across a cut it stalls. The link of a
// slot move is one too, on which the move's source dials as a replica would.
#pragma once

#include "replication/agent/link_rules.h"
#include "tests/sim/host.h"
#include "tests/sim/oracle.h"

namespace redoubt::sim {

struct Frame {
  enum class Kind {
    kPsync,
    kContinue,
    kFullSync,
    kSnapshot,
    kPart,
    kWrites,
    kAck,
    kEndMark,
    kClose
  };

  Kind kind;
  std::string replication_id;
  size_t offset = 0;  // In kContinue and kSnapshot, that at which the source's epoch began.
  History writes;
};

class Link : public std::enable_shared_from_this<Link> {
 public:
  enum Side { kReplica, kSource };
  // Called in true time; it must see to it that the host can run.
  using Receiver = std::function<void(const std::shared_ptr<Link>&, Frame)>;

  Link(Host& replica, Host& source, const Assignment& presented)
      : claim(agent::ClaimOf(presented)), move(presented.move), ends_{{{&replica}, {&source}}} {}

  void Listen(Side side, Receiver receiver) { ends_[side].receiver = std::move(receiver); }
  void Send(Side from, Frame frame);
  // From the source. A large one goes as a number of kPart, which each take a while.
  void SendWrite(WriteId write);
  // That side hears no more, and the other is told.
  void Close(Side side);
  Host& host(Side side) const { return *ends_[side].host; }

  // What the dialling side presented: a replica its claim, and the source of a move its order.
  const std::optional<LinkClaim> claim;
  const std::optional<MoveOrder> move;
  // Kept by the source.
  std::optional<uint64_t> acknowledged;
  uint64_t parts_received = 0;

 private:
  struct End {
    Host* host;
    Receiver receiver;
    bool closed = false;
    std::deque<Frame> outgoing;
  };

  void Pump(Side from, Duration delay);

  std::array<End, 2> ends_;
};

}  // namespace redoubt::sim
