// What removing a stream's entries means for the consumer groups that still refer to them. A group
// refers to an entry that is pending in it, or that it has yet to read.
#pragma once

#include <optional>
#include <string_view>

#include "node/commands/stream_support.h"

namespace redoubt {

enum class ReferencePolicy {
  kKeep,       // KEEPREF: the entry goes, and stays pending where it was.
  kDelete,     // DELREF: the entry goes, and is no longer pending anywhere.
  kOnlyAcked,  // ACKED: the entry goes only if no group refers to it.
};

// Takes the policy's keyword, if one comes next.
std::optional<ReferencePolicy> ReadReferencePolicy(ArgParser& args);

// Removes entries by a policy, and replicates that as XTRIM, XDEL and XACK. The caller announces
// the change.
class EntryRemover {
 public:
  // The values are the replies of XDELEX and XACKDEL.
  enum class Outcome { kMissing = -1, kDeleted = 1, kStillReferenced = 2 };

  EntryRemover(CommandContext& ctx, std::string_view key, StreamValue& stream,
               ReferencePolicy policy)
      : ctx_(ctx), key_(key), stream_(stream), policy_(policy) {}

  Outcome Delete(StreamId id);
  // Returns how many entries went.
  size_t Trim(const StreamTrim& trim);

 private:
  bool IsReferenced(StreamId id) const;
  bool DeleteEntry(StreamId id);
  size_t TrimOldest(const StreamTrim& trim);
  size_t TrimAcked(const StreamTrim& trim);
  // In every group, for the ids in [low, high].
  void ForgetPending(StreamId low, StreamId high);

  CommandContext& ctx_;
  std::string_view key_;
  StreamValue& stream_;
  ReferencePolicy policy_;
};

}  // namespace redoubt
