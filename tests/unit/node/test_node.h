// Whole nodes inside the test's process, on a clock that moves only when the test says so.
//
//   TEST_F(Expiry, RemovesAKeyWhenItsTimeHasPassed) {
//     Run("SET k v EX 5");
//     Advance(Seconds(6));
//     EXPECT_THAT(Run("GET k"), IsNil());
//   }
//
// Clients talk RESP over a Unix socket, so a request takes the same way as in production.
#pragma once

#include <gmock/gmock.h>

#include <atomic>
#include <functional>
#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "common/clock.h"
#include "common/file.h"
#include "tests/unit/node/replies.h"

namespace redoubt {

class Config;
class Node;
class NodeTest;
class Reactor;

class FakeClock final : public Clock {
 public:
  // The wall clock at the start of each test.
  static constexpr UnixMillis kStart = 1'700'000'000'000;

  MonoTime Now() const override { return MonoTime(Seconds(1'000'000) + elapsed_.load()); }
  int64_t WallMicros() const override { return kStart * 1000 + ToMicros(elapsed_); }
  void Advance(Duration time) { elapsed_ = elapsed_.load() + time; }

 private:
  std::atomic<Duration> elapsed_{};
};

// A request: one line that is split as redis-cli would, with its quotes and escapes, or its words.
struct TestRequest {
  // NOLINTBEGIN(google-explicit-constructor): a test reads better without the type's name.
  TestRequest(const char* line) : TestRequest(std::string(line)) {}
  TestRequest(const std::string& line);
  TestRequest(std::initializer_list<std::string_view> list) : words(list.begin(), list.end()) {}
  TestRequest(std::vector<std::string> list) : words(std::move(list)) {}
  // NOLINTEND(google-explicit-constructor)

  std::vector<std::string> words;
};

class TestClient {
 public:
  TestClient(NodeTest& test, Fd socket) : test_(&test), socket_(std::move(socket)) {}

  RespValue Run(const TestRequest& request);
  // These return when the nodes have done all that they can without time passing.
  void Send(const TestRequest& request);
  void SendBytes(std::string_view bytes);
  // The next reply or push. It fails the test, and gives an error, if none comes.
  RespValue Read();
  // The same as it is on the wire, where a null array differs from a null string.
  std::string ReadBytes();
  bool HasReply();
  // All that has arrived and was not read, as it is.
  std::string TakeBytes();
  // Whether the node has closed the connection.
  bool IsClosed();
  void Close();
  const FakeClock& clock() const;

 private:
  void Receive();

  NodeTest* test_;
  Fd socket_;
  std::string input_;
  bool ended_ = false;
};

class TestNode {
 public:
  TestNode(NodeTest& test, const std::string& name, const std::vector<std::string>& arguments);
  ~TestNode();

  TestClient Connect();
  // On a connection that the node keeps for this purpose.
  RespValue Run(const TestRequest& request) { return client().Run(request); }
  TestClient& client();
  // The value of a field of INFO; empty if there is no such field.
  std::string Info(std::string_view field);
  // On the loopback address. It opens at the first call.
  int Port();

 private:
  friend class NodeTest;

  NodeTest& test_;
  std::string socket_path_;
  int port_ = 0;
  std::unique_ptr<Config> config_;
  std::unique_ptr<Reactor> reactor_;
  std::unique_ptr<Node> node_;
  std::unique_ptr<TestClient> client_;
};

class NodeTest : public testing::Test {
 public:
  // Runs every node until none has anything to do.
  void Settle();
  // Lets that much time pass at once, as if the nodes had been frozen, and then settles.
  void Advance(Duration time);
  // Lets time pass in small steps until `condition` holds; false if it never does. Use it for what
  // takes many ticks, or a thread or a child process, such as a full sync.
  [[nodiscard]] bool AdvanceUntil(const std::function<bool()>& condition);
  const FakeClock& clock() const { return clock_; }

 protected:
  NodeTest();
  ~NodeTest() override;

  // `arguments` are as on the command line: "--maxmemory 10mb". The node has data files of its own.
  TestNode& StartNode(std::string_view arguments = "");
  // The first node, which starts with the default settings if the test has started none.
  TestNode& node() { return nodes_.empty() ? StartNode() : *nodes_.front(); }
  RespValue Run(const TestRequest& request) { return node().Run(request); }
  TestClient Connect() { return node().Connect(); }

 private:
  FakeClock clock_;
  std::string previous_directory_;
  std::string directory_;
  std::vector<std::unique_ptr<TestNode>> nodes_;
};

}  // namespace redoubt
