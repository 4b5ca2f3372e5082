#include "proto/state_file.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include "common/file.h"
#include "common/random.h"
#include "proto/record.pb.h"

namespace redoubt {
namespace {

class StateFile : public testing::Test {
 protected:
  ~StateFile() override { unlink(path_.c_str()); }

  // Returns the file's bytes.
  std::string Save(const std::string& text) {
    v1::Address state;
    state.set_host(text);
    EXPECT_TRUE(WriteStateFile(path_, state).ok());
    return *ReadFile(path_, SIZE_MAX);
  }

  std::string Load() {
    v1::Address state;
    return ReadStateFile(path_, state).ok() ? state.host() : "refused";
  }

  std::string LoadFrom(const std::string& bytes) {
    EXPECT_TRUE(ReplaceFileDurably(path_, bytes).ok());
    return Load();
  }

  std::string path_ = testing::TempDir() + "state-" + RandomHex(16);
};

TEST_F(StateFile, GrowsAndShrinks) {
  EXPECT_EQ(Load(), "");
  for (const size_t size : {1, 4000, 4090, 20000, 3}) {
    Save(std::string(size, 'x'));
    EXPECT_EQ(Load(), std::string(size, 'x'));
  }
}

TEST_F(StateFile, CrashInEitherWriteLeavesTheOldStateOrTheNew) {
  const std::string before = Save("old");
  const std::string after = Save("new");
  const size_t half = after.size() / 2;
  const auto torn = [&](size_t bytes) {
    return after.substr(0, bytes) + before.substr(bytes, half - bytes);
  };
  for (const size_t bytes : {0, 24, 32, 36}) {
    EXPECT_EQ(LoadFrom(torn(bytes) + before.substr(half)), "old") << bytes;
    EXPECT_EQ(LoadFrom(after.substr(0, half) + torn(bytes)), "new") << bytes;
  }
  EXPECT_EQ(LoadFrom(before.substr(0, half) + after.substr(half)), "new");
  EXPECT_EQ(LoadFrom(torn(32) + torn(32)), "refused");
}

TEST_F(StateFile, DamageToOneCopyDoesNotBringBackAnOlderState) {
  Save("old");
  const std::string saved = Save("new");
  for (const size_t at : {saved.find("new"), saved.rfind("new")}) {
    EXPECT_EQ(LoadFrom(std::string(saved).replace(at, 3, "bad")), "new");
  }
}

}  // namespace
}  // namespace redoubt
