#include <gtest/gtest.h>

#include <string>

#include "replication/agent/link_claim.h"
#include "replication/psync/snapshot_framing.h"

namespace redoubt {
namespace {

// What is taken for the snapshot, then "|", then what is left for the stream.
std::string Split(const std::string& header, const std::string& wire, size_t piece_bytes) {
  Result<SnapshotFraming> framing = SnapshotFraming::FromHeader(header);
  std::string snapshot;
  std::string pending;
  for (size_t at = 0; at < wire.size(); at += piece_bytes) {
    pending += wire.substr(at, piece_bytes);
    if (framing->finished()) continue;
    std::string_view rest = pending;
    snapshot += framing->Take(rest);
    pending = std::string(rest);
  }
  return framing->finished() ? snapshot + "|" + pending : "unfinished";
}

TEST(SnapshotFraming, FindsTheEndHoweverTheBytesArrive) {
  const std::string mark = "0123456789abcdef0123456789abcdef01234567";
  const std::string body = "REDIS" + mark.substr(0, 39) + "x";
  for (size_t piece_bytes = 1; piece_bytes < 100; ++piece_bytes) {
    EXPECT_EQ(Split("$EOF:" + mark, body + mark + "*1", piece_bytes), body + "|*1");
    EXPECT_EQ(Split("$45", body + "*1", piece_bytes), body + "|*1");
    EXPECT_EQ(Split("$EOF:" + mark, body, piece_bytes), "unfinished");
  }
}

TEST(SnapshotFraming, RefusesOtherHeaders) {
  for (const char* header : {"", "$", "$-1", "$EOF:short", "+OK", "$1x"}) {
    EXPECT_FALSE(SnapshotFraming::FromHeader(header).ok()) << header;
  }
}

TEST(LinkClaim, KeepsItsWireFormat) {
  const LinkClaim claim{
      UINT64_MAX, Epoch(2), {NodeId(3), Incarnation(4)}, {NodeId(5), Incarnation(6)}, "a:b"};
  EXPECT_EQ(claim.ToString(), "1:18446744073709551615:2:3:4:5:6:a:b");
  EXPECT_EQ(LinkClaim::Parse(claim.ToString()), claim);
  for (const char* bad :
       {"", "1:1:2:3:4:5:6", "2:1:2:3:4:5:6:g", "1:1:2:0:4:5:6:g", "1:x:2:3:4:5:6:g"}) {
    EXPECT_FALSE(LinkClaim::Parse(bad).has_value()) << bad;
  }
}

}  // namespace
}  // namespace redoubt
