#include "common/cgroup.h"

#include <gtest/gtest.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>

namespace redoubt {
namespace {

class CgroupMemoryLimit : public testing::Test {
 protected:
  void SetUp() override { ASSERT_NE(mkdtemp(root_.data()), nullptr); }
  void TearDown() override { std::filesystem::remove_all(root_); }

  void Put(const std::string& path, std::string_view text) const {
    std::filesystem::create_directories(std::filesystem::path(root_ + path).parent_path());
    std::ofstream(root_ + path) << text;
  }
  std::optional<uint64_t> Limit() const { return ReadCgroupMemoryLimit(root_); }

 private:
  std::string root_ = testing::TempDir() + "cgroup-XXXXXX";
};

TEST_F(CgroupMemoryLimit, IsAbsentWithoutCgroups) { EXPECT_EQ(Limit(), std::nullopt); }

TEST_F(CgroupMemoryLimit, IsTheLowestOnTheWayUpUnderVersion2) {
  Put("/proc/self/cgroup", "0::/pods/a:b\n");
  Put("/proc/self/mountinfo",
      "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
      "30 22 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n");
  Put("/sys/fs/cgroup/pods/a:b/memory.max", "max\n");
  EXPECT_EQ(Limit(), std::nullopt);
  Put("/sys/fs/cgroup/pods/memory.max", "3000\n");
  EXPECT_EQ(Limit(), 3000);
  Put("/sys/fs/cgroup/pods/a:b/memory.high", "2000\n");
  EXPECT_EQ(Limit(), 2000);
}

TEST_F(CgroupMemoryLimit, IsAtTheMountPointInANamespace) {
  Put("/proc/self/cgroup", "0::/\n");
  Put("/proc/self/mountinfo", "30 22 0:26 / /sys/fs/cgroup ro - cgroup2 cgroup rw\n");
  Put("/sys/fs/cgroup/memory.max", "4096\n");
  EXPECT_EQ(Limit(), 4096);
}

TEST_F(CgroupMemoryLimit, ComesFromVersion1WhereThatHasTheController) {
  Put("/proc/self/cgroup", "0::/\n5:cpu:/other\n4:memory:/a\\x2db/c\n");
  Put("/proc/self/mountinfo",
      "30 22 0:26 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
      "31 22 0:27 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n"
      "32 22 0:28 /a\\134x2db/c /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n");
  Put("/sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n");
  EXPECT_EQ(Limit(), std::nullopt);
  Put("/sys/fs/cgroup/memory/memory.stat", "cache 1\nhierarchical_memory_limit 8192\n");
  EXPECT_EQ(Limit(), 8192);
}

}  // namespace
}  // namespace redoubt
