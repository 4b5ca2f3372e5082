#include "node/structures/growth_budget.h"

#include <gtest/gtest.h>

#include <optional>

namespace redoubt {
namespace {

TEST(GrowthBudgetTest, BudgetsMayEndInAnyOrder) {
  std::optional<GrowthBudget> older(std::in_place, [](size_t) { return false; });
  std::optional<GrowthBudget> newer(std::in_place, [](size_t bytes) { return bytes < 10; });
  older.reset();
  EXPECT_TRUE(GrowthBudget::Allows(9));
  EXPECT_FALSE(GrowthBudget::Allows(10));
  newer.reset();
  EXPECT_TRUE(GrowthBudget::Allows(10));
}

}  // namespace
}  // namespace redoubt
