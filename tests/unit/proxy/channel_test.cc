#include <gmock/gmock.h>

#include "sentinel/proxy/plain_channel.h"
#include "sentinel/proxy/session_channel.h"

namespace redoubt::proxy {
namespace {

using testing::EndsWith;
using testing::StartsWith;

std::string Frame(uint8_t flags, uint64_t answered, std::string_view replies,
                  std::string_view changes = "") {
  const FrameHeader header{.flags = flags,
                           .change_bytes = static_cast<uint32_t>(changes.size()),
                           .reply_bytes = replies.size(),
                           .answered = answered,
                           .settled = answered};
  std::string frame(reinterpret_cast<const char*>(&header), sizeof header);
  return frame.append(changes).append(replies);
}

std::string Drain(ByteBuffer& buffer) {
  std::string bytes(buffer.view());
  buffer.Clear();
  return bytes;
}

class SessionChannelTest : public testing::Test {
 protected:
  SessionChannelTest() {
    std::string login;
    SessionState::EncodeChange(login, SessionState::kUser, "default");
    channel_.Greet(true, to_node_);
    EXPECT_EQ(NodeSends("+OK\r\n" + Frame(FrameHeader::kAttached, 0, "", login)).kind,
              Outcome::kGoOn);
    to_node_.Clear();
  }

  Outcome NodeSends(std::string_view bytes) {
    return channel_.FromNode(bytes, to_client_, to_node_);
  }
  // Returns how many of the bytes were left waiting.
  size_t ClientSends(std::string_view bytes) {
    EXPECT_EQ(channel_.FromClient(bytes, to_client_, to_node_).kind, Outcome::kGoOn);
    return bytes.size();
  }

  const Peer peer_{"127.0.0.1:1", true};
  SessionChannel channel_{"0123456789abcdef", peer_, {1 << 20, true}, SystemClock()};
  ByteBuffer to_client_;
  ByteBuffer to_node_;
};

TEST_F(SessionChannelTest, OnlyWhatTheNewMasterHasNoReceiptForIsSentAgain) {
  ClientSends("INCR a\r\nINCR b\r\nINCR c\r\n");
  NodeSends(Frame(FrameHeader::kWrote, 8, ":1\r\n"));
  EXPECT_EQ(channel_.OnNodeLost().kind, Outcome::kRetry);
  channel_.Greet(true, to_node_);
  NodeSends(Frame(FrameHeader::kWrote, 16, ":2\r\n") + Frame(FrameHeader::kAttached, 16, ""));
  to_node_.Clear();
  ClientSends("");
  EXPECT_EQ(Drain(to_node_), "INCR c\r\n");
  EXPECT_EQ(Drain(to_client_), ":1\r\n:2\r\n");
}

TEST_F(SessionChannelTest, NoPartOfASmallReplyIsPassedOn) {
  ClientSends("GET k\r\n");
  const std::string frame = Frame(0, 7, "$5\r\nvalue\r\n");
  NodeSends(frame.substr(0, frame.size() - 1));
  EXPECT_EQ(Drain(to_client_), "");
  EXPECT_EQ(channel_.OnNodeLost().kind, Outcome::kRetry);
}

TEST_F(SessionChannelTest, ALargeReplyIsPassedOnAsItArrives) {
  ClientSends("GET k\r\n");
  const std::string frame = Frame(0, 7, std::string(SessionChannel::kMaxWholeFrameBytes, 'x'));
  NodeSends(frame.substr(0, sizeof(FrameHeader) + 3));
  EXPECT_EQ(Drain(to_client_), "xxx");
  EXPECT_TRUE(channel_.awaits_reply());
  EXPECT_EQ(channel_.OnNodeLost().cause, Cause::kPartialReply);
}

TEST_F(SessionChannelTest, RequestsBeyondTheWindowWaitForAnswers) {
  const std::string request = "ECHO " + std::string(1017, 'x') + "\r\n";
  std::string requests;
  while (requests.size() < SessionChannel::kWindowBytes + 2048) requests += request;
  EXPECT_EQ(ClientSends(requests), 2048);
  EXPECT_FALSE(channel_.has_room(to_node_));
  NodeSends(Frame(0, 1024, "+x\r\n"));
  EXPECT_EQ(ClientSends(request + request), 1024);
  EXPECT_THAT(Drain(to_node_), EndsWith(request));
}

TEST_F(SessionChannelTest, WhatIsNoFrameOrAnswersWhatWasNotSentIsMalformed) {
  ClientSends("PING\r\n");
  for (const std::string& reply : {std::string(":1\r\n"), std::string("+OK\r\n"), Frame(0, 7, "")})
    EXPECT_EQ(NodeSends(reply).cause, Cause::kMalformedReply) << reply;
  EXPECT_EQ(Drain(to_client_), "");
}

TEST_F(SessionChannelTest, NoRefusalReachesAClientWhoseRequestMayHaveRun) {
  ClientSends("INCR a\r\n");
  EXPECT_EQ(NodeSends("-LOADING wait\r\n").kind, Outcome::kRetry);
  EXPECT_EQ(NodeSends("-SESSIONLOST\r\n").cause, Cause::kLostWrite);
  EXPECT_EQ(NodeSends("-WRONGPASS no\r\n").cause, Cause::kRestoreFailed);
  EXPECT_EQ(NodeSends("-ERR unknown command 'SESSION'\r\n").cause, Cause::kNoSession);
  EXPECT_EQ(Drain(to_client_), "");
}

// What a remote client gets, when the proxy is not protected and an older node is on its host.
std::string ThroughAnOlderNode(std::string_view answer_about_protection) {
  const Peer peer{"192.0.2.1:1", false};
  PlainChannel channel(peer, /*protected_mode=*/false);
  ByteBuffer to_client;
  ByteBuffer to_node;
  channel.Greet(/*node_is_local=*/true, to_node);
  const std::string answers =
      "-ERR unknown command 'SESSION'\r\n" + std::string(answer_about_protection) + "+PONG\r\n";
  std::string_view input = answers;
  channel.FromNode(input, to_client, to_node);
  return Drain(to_client);
}

TEST(PlainChannel, AppliesTheProtectedModeOfANodeThatSeesOnlyTheProxy) {
  EXPECT_THAT(ThroughAnOlderNode("*2\r\n+protected-mode\r\n+yes\r\n"), StartsWith("-DENIED"));
  EXPECT_THAT(ThroughAnOlderNode("-NOPERM no\r\n"), StartsWith("-DENIED"));
  EXPECT_EQ(ThroughAnOlderNode("*2\r\n+protected-mode\r\n+no\r\n"), "+PONG\r\n");
  EXPECT_EQ(ThroughAnOlderNode("-NOAUTH Authentication required.\r\n"), "+PONG\r\n");
}

}  // namespace
}  // namespace redoubt::proxy
