#include "tests/unit/node/sessions/test_session.h"

#include <fmt/format.h>

#include "common/resp/writer.h"

namespace redoubt {
namespace {

int sessions_made = 0;

}  // namespace

TestSession::TestSession(TestNode& node, std::string peer)
    : token_(fmt::format("secret-{:09}", ++sessions_made)), peer_(std::move(peer)) {
  MoveTo(node);
}

int64_t TestSession::NowMillis() const { return connection_->clock().WallMillis(); }

void TestSession::MoveTo(TestNode& node) {
  if (connection_) connection_->Close();
  connection_ = node.Connect();
  input_.clear();
  refusal_.clear();
  ByteBuffer greeting;
  protocol_.WriteAttach(greeting, peer_, NowMillis());
  connection_->SendBytes(greeting.view());
  Receive();
}

void TestSession::Send(std::initializer_list<TestRequest> requests) {
  ByteBuffer bytes;
  for (const TestRequest& request : requests) {
    const std::vector<std::string_view> words(request.words.begin(), request.words.end());
    RespWriter(bytes).BulkArray(words);
  }
  SendBytes(bytes.view());
}

void TestSession::SendBytes(std::string_view bytes) {
  requests_ += bytes;
  SendUnsent();
}

void TestSession::SendUnsent() {
  if (!protocol_.attached()) return;
  ByteBuffer out;
  protocol_.WriteConfirm(out);
  protocol_.Sending(requests_.size());
  out.Append(std::string_view(requests_).substr(std::exchange(sent_, requests_.size())));
  connection_->SendBytes(out.view());
}

void TestSession::Receive() {
  for (bool sends = true; sends && refusal_.empty();) {
    sends = false;
    input_ += connection_->TakeBytes();
    for (SessionInput next = ParseSessionInput(input_); next.kind != SessionInput::kIncomplete;
         next = ParseSessionInput(input_)) {
      ASSERT_NE(next.kind, SessionInput::kMalformed) << input_;
      if (next.kind == SessionInput::kRefusal && refusal_.empty()) refusal_ = next.text;
      if (next.kind == SessionInput::kFrame) {
        ASSERT_GE(input_.size(), next.header.frame_bytes());
        ASSERT_TRUE(protocol_.Accept(next, NowMillis()));
        replies_.append(input_, next.bytes, next.header.reply_bytes);
        if (next.header.has(FrameHeader::kAttached)) sent_ = next.header.settled;
        sends |=
            next.header.has(FrameHeader::kAttached) || next.header.has(FrameHeader::kConfirmNow);
        got_last_frame_ = next.header.has(FrameHeader::kLast);
      }
      input_.erase(0, next.bytes + next.header.reply_bytes);
    }
    if (sends) SendUnsent();
  }
}

std::optional<RespValue> TestSession::NextReply() {
  std::string_view rest = replies_;
  Result<std::optional<RespValue>> reply = ParseReply(rest);
  if (!reply.ok() || !reply->has_value()) return std::nullopt;
  replies_.erase(0, replies_.size() - rest.size());
  return *std::move(reply);
}

RespValue TestSession::Run(const TestRequest& request) {
  Send({request});
  Receive();
  return NextReply().value_or(
      RespValue{.type = RespValue::Type::kError, .text = "no reply: " + refusal_});
}

std::string TestSession::Replies() {
  Receive();
  std::string shown;
  while (const std::optional<RespValue> reply = NextReply())
    shown += (shown.empty() ? "" : " ") + Show(*reply);
  return shown + replies_;
}

void TestSession::End() {
  connection_->SendBytes(SessionClient::kEnd);
  connection_->Close();
}

void SessionTest::Follow(TestNode& replica, TestNode& master) {
  ASSERT_THAT(replica.Run(fmt::format("REPLICAOF 127.0.0.1 {}", master.Port())).text,
              testing::StartsWith("OK"));
  AwaitReplica(replica, master);
}

void SessionTest::AwaitReplica(TestNode& replica, TestNode& master) {
  const auto caught_up = [&] {
    return replica.Info("master_link_status") == "up" &&
           master.Run("INFO replication").text.find("state=wait") == std::string::npos &&
           replica.Info("master_repl_offset") == master.Info("master_repl_offset");
  };
  ASSERT_TRUE(AdvanceUntil(caught_up));
}

void SessionTest::FailOver() {
  AwaitReplica(replica_, master_);
  ASSERT_THAT(replica_.Run("REPLICAOF NO ONE"), IsOk());
}

}  // namespace redoubt
