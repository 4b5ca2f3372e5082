// What the sorted-set and geo commands share: adding members, and giving out or storing a result.
#pragma once

#include <cstddef>
#include <span>
#include <string_view>

#include "node/commands/context.h"
#include "node/keyspace/sorted_set_value.h"

namespace redoubt {

struct ScoredMember {
  double score = 0;
  std::string_view member;

  friend bool operator<(const ScoredMember& a, const ScoredMember& b) {
    return a.score != b.score ? a.score < b.score : a.member < b.member;
  }
};

// ZADD's flags.
struct AddOptions {
  bool only_new = false;
  bool only_existing = false;
  bool only_greater = false;
  bool only_less = false;
  bool count_changed = false;
  bool increment = false;  // For a single member.

  // Takes NX, XX or CH, which GEOADD has too.
  bool ReadCommonFlag(ArgParser& args);
};

// All that ZADD does once its arguments are read, the reply included.
Status AddMembers(CommandContext& ctx, std::string_view key, const AddOptions& options,
                  std::span<const ScoredMember> members);

// The members must be distinct.
SortedSetValue MakeSortedSet(std::span<const ScoredMember> members, const EncodingLimits& limits);

// With scores, RESP3 pairs them up and RESP2 leaves them flat.
inline void ReplyMember(RespWriter& reply, std::string_view member, double score, bool with_score) {
  if (with_score && reply.resp3()) reply.Array(2);
  reply.Bulk(member);
  if (with_score) reply.Double(score);
}

// Opens an array of `count` members, and writes one for each call.
class MemberList {
 public:
  MemberList(RespWriter& reply, size_t count, bool with_scores)
      : reply_(reply), with_scores_(with_scores) {
    reply.Array(with_scores && !reply.resp3() ? 2 * count : count);
  }

  void operator()(std::string_view member, double score) const {
    ReplyMember(reply_, member, score, with_scores_);
  }

 private:
  RespWriter& reply_;
  bool with_scores_;
};

}  // namespace redoubt
