// Decides when a group's master may send a reply. The node and the simulator both use this class.
//
// A reply that shows or acknowledges data leaves only when two conditions hold.
//
// The lease. Every other in-sync node has promised not to become master before a certain time, and
// the command ran before that time. So no successor had begun to serve when the command ran, and
// there are never two masters (P1 in docs/failover.md). It does not matter when the promise was
// made, or whether it has run out since. A reply that finds no lease just waits for the next one,
// and so a network that is slower than the lease still makes progress.
//
// The barrier, in `sync` only. Every counted replica has acknowledged the stream up to the last
// change that the reply could show. The sentinels choose a successor that has the data of one of
// those replicas, so it has everything that a client has seen (P2). This holds for reads as well as
// for writes: a read must not show a write that a failover could still undo.
//
// The class has no clock and holds no replies. Its owner tags each reply with RequiredOffset and
// with a time that it read after the command ran. It keeps the replies in order, and calls Decide
// to learn how many of them may leave.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "replication/agent/assignment.h"

namespace redoubt::agent {

// What a master knows about one link from a replica.
struct LinkAck {
  ProcessId process;
  std::optional<uint64_t> offset;  // Empty until the replica first acknowledges on this link.
};

// Whether an acknowledgement from `sender` counts as one from `counted`. A node that has restarted
// keeps its id but may have lost its data, so the incarnation must match as well.
bool CountsAs(ProcessId sender, ProcessId counted);

inline constexpr uint64_t kWholeStream = UINT64_MAX;

// The offset up to which every replica in `counted` has the stream, or kWholeStream if there is no
// such replica. It is empty if one of them has no link, or has acknowledged nothing yet. `ack_of`
// turns an element of `links` into a LinkAck.
template <typename Links, typename AckOf>
std::optional<uint64_t> ReplicatedOffset(const std::vector<Assignment::Counted>& counted,
                                         const Links& links, AckOf ack_of) {
  uint64_t least = kWholeStream;
  for (const Assignment::Counted& replica : counted) {
    const auto link = std::find_if(links.begin(), links.end(), [&](const auto& each) {
      return CountsAs(ack_of(each).process, replica.process);
    });
    const std::optional<uint64_t> offset =
        link != links.end() ? ack_of(*link).offset : std::nullopt;
    if (!offset) return std::nullopt;
    least = std::min(least, *offset);
  }
  return least;
}

class ReleaseRule {
 public:
  struct Decision {
    bool in_touch = false;  // See Lease::in_touch_until.
    // A reply may leave if its required offset is at most `release_up_to`, and it ran before
    // `ran_before`. If the first is empty, none may.
    std::optional<uint64_t> release_up_to;
    MonoTime ran_before{};
    // The master has been out of touch for `Lease::hold_limit`, so another node may well be master.
    // Clients that wait should be closed, which makes them look the master up again.
    bool close_waiting_clients = false;

    bool Releases(uint64_t required_offset, MonoTime ran_at) const {
      return required_offset <= release_up_to && ran_at < ran_before;
    }
  };

  // A rule lasts for as long as the node is master in one epoch. `inherited_offset` covers all the
  // data that the node had when it began to serve.
  explicit ReleaseRule(uint64_t inherited_offset) : inherited_offset_(inherited_offset) {}

  // The offset that replicas must acknowledge before a reply that is produced now may leave.
  //
  // The data that a new master inherits may end in writes that the old master sent to it alone and
  // never acknowledged. They are no safer than the new master's own writes, so even its first read
  // waits until its replicas have all that it began with.
  uint64_t RequiredOffset(uint64_t last_change) const {
    return std::max(last_change, inherited_offset_);
  }

  // `lease` must be read after the commands ran. `assignment` is the kMaster one that is in force,
  // and `links` and `ack_of` are as for ReplicatedOffset.
  template <typename Links, typename AckOf>
  Decision Decide(MonoTime now, const Lease& lease, const Assignment& assignment,
                  const Links& links, AckOf ack_of) {
    if (now >= lease.in_touch_until) return OutOfTouch(now, lease.hold_limit);
    return InTouch(lease, assignment.sync ? ReplicatedOffset(assignment.counted, links, ack_of)
                                          : kWholeStream);
  }

  // Whether to send the agent a Renew now. `ran_at` is the tag of the latest reply, whether or not
  // it has left. So a busy master renews its lease before it runs out, and an idle one does not.
  bool TakeRenewal(MonoTime ran_at, const Lease& lease) {
    return ran_at >= lease.renew_at && std::exchange(renewed_, lease.renew_at) != lease.renew_at;
  }

 private:
  Decision InTouch(const Lease& lease, std::optional<uint64_t> replicated);
  Decision OutOfTouch(MonoTime now, Duration hold_limit);

  uint64_t inherited_offset_;
  std::optional<MonoTime> holding_since_;  // Set while the master is out of touch.
  MonoTime renewed_ = MonoTime::max();     // The `renew_at` for which a Renew was last sent.
};

}  // namespace redoubt::agent
