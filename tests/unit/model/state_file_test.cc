#include "proto/model/state_file.h"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <filesystem>

#include "common/file.h"
#include "common/machine.h"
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

  StateOrigin Origin() {
    v1::Address state;
    StateOrigin origin{};
    EXPECT_TRUE(ReadStateFile(path_, state, &origin).ok());
    return origin;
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

TEST_F(StateFile, TellsARestartFromARebootAndFromACopy) {
  for (const size_t size : {1, 20000}) {
    Save(std::string(size, 'x'));
    EXPECT_EQ(Origin(), StateOrigin::kSameBoot);
  }
  const std::string before = std::exchange(path_, path_ + ".moved");
  ASSERT_EQ(std::rename(before.c_str(), path_.c_str()), 0);
  EXPECT_EQ(Origin(), StateOrigin::kSameBoot);

  std::string bytes = Save("kept");
  for (const size_t at : {bytes.find(MachineId()), bytes.rfind(MachineId())}) bytes[at] = 'z';
  ASSERT_TRUE(WriteAll(OpenFile(path_, O_WRONLY)->get(), bytes).ok());
  EXPECT_EQ(Origin(), StateOrigin::kSameFile);

  EXPECT_EQ(LoadFrom(Save("copied")), "copied");
  EXPECT_EQ(Origin(), StateOrigin::kCopy);
  Save("its own");
  EXPECT_EQ(Origin(), StateOrigin::kSameBoot);
}

TEST_F(StateFile, AHardLinkInAnotherDirectoryIsACopy) {
  Save("original");
  const std::string directory = path_ + ".elsewhere";
  std::filesystem::create_directory(directory);
  const std::string original = std::exchange(path_, directory + "/state");
  std::filesystem::create_hard_link(original, path_);
  EXPECT_EQ(Origin(), StateOrigin::kCopy);
  path_ = original;
  EXPECT_EQ(Origin(), StateOrigin::kSameBoot);
  std::filesystem::remove_all(directory);
}

}  // namespace
}  // namespace redoubt
