#include "replication/psync/backlog.h"

#include <gtest/gtest.h>

#include <string>

#include "common/random.h"
#include "replication/psync/stream.h"

namespace redoubt {
namespace {

std::string ReadFrom(const Backlog& backlog, ReplOffset offset) {
  std::string bytes;
  while (offset + bytes.size() < backlog.end()) bytes += backlog.From(offset + bytes.size());
  return bytes;
}

TEST(Backlog, HoldsTheTailOfWhatWasAppended) {
  constexpr ReplOffset kStart = 12345;
  Random random(1);
  Backlog backlog;
  backlog.RestartAt(kStart);
  std::string all;
  for (int step = 0; step < 300; ++step) {
    // Sizes on and around a block's edge matter most.
    const size_t size = step % 2 == 0 ? random.Below(40000)
                                      : Backlog::kBlockBytes * 2 - 1 + random.Below(3) -
                                            backlog.size() % Backlog::kBlockBytes;
    const std::string piece(size, static_cast<char>('a' + step % 26));
    backlog.Append(piece);
    all += piece;

    const ReplOffset kept = backlog.begin() + random.Below(backlog.size() + 1);
    backlog.DiscardBefore(kept);
    ASSERT_EQ(backlog.end(), kStart + all.size());
    ASSERT_TRUE(backlog.Covers(kept));
    ASSERT_LT(kept - backlog.begin(), Backlog::kBlockBytes);
    ASSERT_LT(backlog.memory_bytes(), backlog.size() + Backlog::kBlockBytes);
    ASSERT_EQ(ReadFrom(backlog, kept), all.substr(kept - kStart));
  }
}

TEST(Backlog, CoversItsEndButNothingBeyond) {
  Backlog backlog;
  backlog.RestartAt(100);
  backlog.Append("abc");
  EXPECT_FALSE(backlog.Covers(99));
  EXPECT_TRUE(backlog.Covers(103));
  EXPECT_FALSE(backlog.Covers(104));
  EXPECT_EQ(backlog.From(103), "");
}

TEST(ReplicationStream, AFormerIdContinuesOnlyUpToTheBranch) {
  const std::string old_id(40, 'a');
  const std::string new_id(40, 'b');
  ReplicationStream stream;
  stream.StartAt(old_id, 10);
  stream.backlog().Append("shared");
  stream.Branch(new_id);
  stream.backlog().Append("ours");

  EXPECT_TRUE(stream.CanContinue(old_id, 16));
  EXPECT_FALSE(stream.CanContinue(old_id, 17));
  EXPECT_FALSE(stream.CanContinue(old_id, 9));
  EXPECT_TRUE(stream.CanContinue(new_id, 20));
  EXPECT_FALSE(stream.CanContinue(std::string(40, 'c'), 16));
}

TEST(ReplicationStream, NobodyContinuesAcrossATimeWhenChangesWentUnrecorded) {
  ReplicationStream stream;
  EXPECT_FALSE(stream.CanContinue(stream.id(), 0));
  stream.StartAfresh();
  const std::string before = stream.id();
  stream.Deactivate();
  const std::string meanwhile = stream.id();
  stream.StartAfresh();
  EXPECT_FALSE(stream.CanContinue(before, 0));
  EXPECT_FALSE(stream.CanContinue(meanwhile, 0));
  EXPECT_FALSE(stream.CanContinue("", 0));
}

}  // namespace
}  // namespace redoubt
