// The client's side of a session, as a proxy would run it, but only as far as the test says.
#pragma once

#include <optional>

#include "common/resp/session_protocol.h"
#include "tests/unit/node/test_node.h"

namespace redoubt {

class TestSession {
 public:
  explicit TestSession(TestNode& node, std::string peer = "127.0.0.1:50000");

  // Leaves its connection, with whatever has arrived on it unread, and attaches to that node.
  void MoveTo(TestNode& node);
  // Only sends. Unless a later call receives the replies, they are lost by MoveTo.
  void Send(std::initializer_list<TestRequest> requests);
  void SendBytes(std::string_view bytes);
  // Takes frames, and confirms when asked to, until no more come.
  void Receive();
  RespValue Run(const TestRequest& request);
  // The replies that have not been given yet, each as Show writes it, with spaces between them.
  std::string Replies();
  // Makes the session's first write, after which writes no longer wait for a confirmation.
  void Register() { Run("SET registered 1"); }
  void End();

  // The error line that ended it, or nothing.
  const std::string& refusal() const { return refusal_; }
  bool got_last_frame() const { return got_last_frame_; }
  const std::string& token() const { return token_; }
  SessionClient& protocol() { return protocol_; }
  TestClient& connection() { return *connection_; }

 private:
  int64_t NowMillis() const;
  void SendUnsent();
  std::optional<RespValue> NextReply();

  const std::string token_;
  const std::string peer_;
  SessionClient protocol_{token_};
  std::optional<TestClient> connection_;
  std::string requests_;
  size_t sent_ = 0;
  std::string input_;
  std::string replies_;
  std::string refusal_;
  bool got_last_frame_ = false;
};

// A master with a replica, which a test may promote.
class SessionTest : public NodeTest {
 protected:
  void SetUp() override { Follow(replica_, master_); }

  void Follow(TestNode& replica, TestNode& master);
  void AwaitReplica(TestNode& replica, TestNode& master);
  // Promotes the replica, with all that the master has.
  void FailOver();

  TestNode& master_ = StartNode("--repl-diskless-sync-delay 0");
  TestNode& replica_ = StartNode("--repl-diskless-sync-delay 0");
};

}  // namespace redoubt
