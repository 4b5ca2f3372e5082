#include "node/structures/slab_heap.h"

#include <gtest/gtest.h>

#include <cstring>
#include <string>
#include <thread>
#include <vector>

#include "common/random.h"

namespace redoubt {
namespace {

slab::Totals SettledTotals() {
  slab::FlushThreadCache();
  return slab::ReadTotals();
}

// Blocks beside strings that say what they should hold.
class MirroredBlocks {
 public:
  explicit MirroredBlocks(uint64_t seed) : random_(seed) {}
  ~MirroredBlocks() {
    for (const Block& block : blocks_) slab::Free(block.bytes);
  }

  void Churn() {
    for (int step = 0; step < 30'000; ++step) {
      Block& block = blocks_[random_.Below(blocks_.size())];
      const size_t size = 1 + random_.Below(random_.Below(8) == 0 ? 5000 : 70);
      switch (random_.Below(4)) {
        case 0:
          slab::Free(block.bytes);
          block = {};
          continue;
        case 1:
          block.bytes = slab::Defragment(block.bytes);
          break;
        default:
          block.bytes = static_cast<char*>(slab::Reallocate(block.bytes, size));
          ASSERT_GE(slab::SizeOf(block.bytes), size);
          ASSERT_EQ(reinterpret_cast<uintptr_t>(block.bytes) % (size % 8 == 0 ? 8 : 4), 0);
          const size_t kept = std::min(size, block.text.size());
          block.text.resize(size, static_cast<char>(random_.Next()));
          std::memcpy(block.bytes + kept, block.text.data() + kept, size - kept);
      }
      ASSERT_TRUE(std::string_view(block.bytes, block.text.size()) == block.text);
    }
  }

 private:
  struct Block {
    char* bytes = nullptr;
    std::string text;
  };

  Random random_;
  std::vector<Block> blocks_{5000};
};

TEST(SlabHeap, KeepsBlocksApartAndCountsThemWhicheverThreadFreesThem) {
  const slab::Totals before = SettledTotals();
  {
    MirroredBlocks first(1);
    MirroredBlocks second(2);
    for (int round = 0; round < 2; ++round) {
      const std::jthread other([&] { (round == 0 ? first : second).Churn(); });
      (round == 0 ? second : first).Churn();
    }
  }
  EXPECT_EQ(SettledTotals().allocated, before.allocated);
  EXPECT_EQ(SettledTotals().gaps, before.gaps);
}

TEST(SlabHeap, WastesLittleOfAnyBlock) {
  if (!slab::Enabled()) GTEST_SKIP() << "all blocks come from malloc";
  for (size_t size = 1; size <= slab::kMaxBlockBytes; ++size) {
    const uint64_t balance = slab::ThreadBalance();
    const void* const block = slab::Allocate(size);
    ASSERT_EQ(slab::SizeOf(block), slab::RoundUp(size));
    ASSERT_EQ(slab::ThreadBalance() - balance, slab::RoundUp(size));
    ASSERT_LT(slab::SizeOf(block) - size, std::max<size_t>(8, size / 32 + 1));
    slab::Free(block);
  }
}

TEST(SlabHeap, OnePassClosesTheGapsAndTheSlabsGoBack) {
  if (!slab::Enabled()) GTEST_SKIP() << "all blocks come from malloc";
  std::vector<void*> kept;
  std::vector<void*> doomed;
  for (int i = 0; i < 70'000; ++i) (i % 7 == 0 ? kept : doomed).push_back(slab::Allocate(100));
  for (const void* block : doomed) slab::Free(block);
  EXPECT_GT(SettledTotals().gaps, 6'000'000);
  for (void*& block : kept) block = slab::Defragment(block);
  EXPECT_LT(SettledTotals().gaps, 100'000);
  EXPECT_GT(SettledTotals().idle, 6'000'000);
  while (slab::ReleaseIdleSlab(0)) {
  }
  EXPECT_EQ(SettledTotals().idle, 0);
  for (const void* block : kept) slab::Free(block);
}

}  // namespace
}  // namespace redoubt
