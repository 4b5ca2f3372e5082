#include "proto/model/witness_file.h"

#include <gtest/gtest.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <future>

namespace redoubt {
namespace {

class WitnessFileTest : public testing::Test {
 protected:
  static constexpr NodeId kId{7};
  static constexpr Incarnation kFirst{1};

  void SetUp() override { ASSERT_NE(mkdtemp(dir_.data()), nullptr); }
  void TearDown() override {
    KillOwner();
    std::filesystem::remove_all(dir_);
  }

  // Starts a process that has served in epoch 5, and returns once it has its file.
  void StartOwner() {
    owner_ = fork();
    ASSERT_GE(owner_, 0);
    if (owner_ == 0) {
      const auto file = WitnessFile::Create(dir_, kId, kFirst);
      if (!file.ok()) _exit(1);
      (*file)->SetServedEpoch(Epoch(5));
      raise(SIGSTOP);
      _exit(1);
    }
    int status = 0;
    ASSERT_EQ(waitpid(owner_, &status, WUNTRACED), owner_);
    ASSERT_TRUE(WIFSTOPPED(status));
  }

  void KillOwner() {
    if (owner_ <= 0) return;
    kill(owner_, SIGKILL);
    waitpid(std::exchange(owner_, 0), nullptr, 0);
  }

  std::unique_ptr<WitnessView> View() const { return WitnessView::Open(dir_, kId, kFirst); }
  std::filesystem::path OnlyFile() const { return *std::filesystem::directory_iterator(dir_); }

  std::string dir_ = testing::TempDir() + "witness-XXXXXX";
  pid_t owner_ = 0;
};

TEST_F(WitnessFileTest, AFrozenProcessIsAliveAndItsDeathWakesEveryWitness) {
  StartOwner();
  const std::unique_ptr<WitnessView> view = View();
  ASSERT_NE(view, nullptr);
  EXPECT_EQ(view->AwaitDeath(Millis(5)), std::nullopt);

  const auto await = [&] { return view->AwaitDeath(Seconds(60)); };
  auto first = std::async(std::launch::async, await);
  auto second = std::async(std::launch::async, await);
  EXPECT_EQ(second.wait_for(Millis(20)), std::future_status::timeout);
  KillOwner();
  for (auto* witness : {&first, &second}) {
    ASSERT_EQ(witness->wait_for(Seconds(30)), std::future_status::ready);
    EXPECT_EQ(witness->get(), Epoch(5));
  }
  EXPECT_EQ(View()->AwaitDeath({}), Epoch(5));
}

TEST_F(WitnessFileTest, NeitherAForkedChildsExitNorRemovalIsADeath) {
  auto file = WitnessFile::Create(dir_, kId, kFirst);
  ASSERT_TRUE(file.ok());
  const std::unique_ptr<WitnessView> view = View();
  const pid_t child = fork();
  if (child == 0) _exit(0);
  waitpid(child, nullptr, 0);
  EXPECT_EQ(view->AwaitDeath({}), std::nullopt);
  file->reset();
  EXPECT_EQ(view->AwaitDeath({}), std::nullopt);
  EXPECT_TRUE(std::filesystem::is_empty(dir_));
}

TEST_F(WitnessFileTest, AFileThatOthersCanWriteOrThatWasRenamedIsNotBelieved) {
  StartOwner();
  KillOwner();
  std::string path = OnlyFile();
  chmod(path.c_str(), 0660);
  EXPECT_EQ(View(), nullptr);
  chmod(path.c_str(), 0600);
  EXPECT_NE(View(), nullptr);

  path.back() = '2';
  std::filesystem::rename(OnlyFile(), path);
  EXPECT_EQ(WitnessView::Open(dir_, kId, Incarnation(2)), nullptr);
}

TEST_F(WitnessFileTest, ASuccessorRemovesOnlyTheFilesOfTheDead) {
  StartOwner();
  ASSERT_TRUE(WitnessFile::Create(dir_, kId, Incarnation(2)).ok());
  EXPECT_NE(View(), nullptr);
  KillOwner();
  ASSERT_TRUE(WitnessFile::Create(dir_, kId, Incarnation(3)).ok());
  EXPECT_TRUE(std::filesystem::is_empty(dir_));
}

}  // namespace
}  // namespace redoubt
