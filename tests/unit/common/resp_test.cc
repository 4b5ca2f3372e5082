#include <gmock/gmock.h>

#include <string>

#include "common/random.h"
#include "common/resp/reply_parser.h"
#include "common/resp/request_parser.h"
#include "common/resp/writer.h"

namespace redoubt {
namespace {

using Outcome = RequestParser::Outcome;
using Words = std::vector<std::string>;

std::string ErrorOf(std::string_view input, const RequestLimits& limits = {}) {
  RequestParser parser;
  ParsedArgs parsed;
  return parser.Parse(input, limits, parsed).kind == Outcome::kError ? parser.error() : "no error";
}

TEST(RequestParser, GivesTheSameRequestsHoweverTheBytesAreCut) {
  Random random(1);
  std::vector<Words> sent(300);
  ByteBuffer wire;
  for (Words& words : sent) {
    words.resize(1 + random.Below(12));
    for (std::string& word : words) {
      for (uint64_t n = random.Below(130); n > 0; --n) word += "\r\n$*0a"[random.Below(7)];
    }
    RespWriter(wire).BulkArray(std::vector<std::string_view>(words.begin(), words.end()));
  }
  for (const uint64_t largest_piece : {1, 7, 500, 100'000}) {
    RequestParser parser;
    ByteBuffer arrived;
    std::vector<Words> received;
    for (std::string_view rest = wire.view(); !rest.empty();) {
      const std::string_view piece = rest.substr(0, 1 + random.Below(largest_piece));
      rest.remove_prefix(piece.size());
      arrived.Append(piece);
      for (ParsedArgs parsed;; parsed.Clear()) {
        const Outcome outcome = parser.Parse(arrived.view(), {}, parsed);
        ASSERT_NE(outcome.kind, Outcome::kError) << parser.error();
        if (outcome.kind == Outcome::kIncomplete) break;
        received.emplace_back(parsed.views.begin(), parsed.views.end());
        arrived.Consume(outcome.bytes);
      }
    }
    EXPECT_EQ(received, sent);
  }
}

TEST(RequestParser, ReadsInlineRequestsWithQuotes) {
  RequestParser parser;
  ParsedArgs parsed;
  EXPECT_EQ(parser.Parse("set \"a\\x41 b\" 'it\\'s'\r\nPING", {}, parsed).bytes, 23);
  EXPECT_THAT(parsed.views, testing::ElementsAre("set", "aA b", "it's"));
}

TEST(RequestParser, NamesWhatIsWrong) {
  EXPECT_EQ(ErrorOf("*x\r\n"), "Protocol error: invalid multibulk length");
  EXPECT_EQ(ErrorOf("*3000000000\r\n"), "Protocol error: invalid multibulk length");
  EXPECT_EQ(ErrorOf("*1\r\n$-1\r\n"), "Protocol error: invalid bulk length");
  EXPECT_EQ(ErrorOf("*1\r\n$01\r\n"), "Protocol error: invalid bulk length");
  EXPECT_EQ(ErrorOf("*1\r\n$536870913\r\n"), "Protocol error: invalid bulk length");
  EXPECT_EQ(ErrorOf("*1\r\nPING\r\n"), "Protocol error: expected '$', got 'P'");
  EXPECT_EQ(ErrorOf("get \"a\n"), "Protocol error: unbalanced quotes in request");
  EXPECT_EQ(ErrorOf(std::string(70'000, 'a')), "Protocol error: too big inline request");
  EXPECT_EQ(ErrorOf("*11\r\n", {.authenticated = false}),
            "Protocol error: unauthenticated multibulk length");
  EXPECT_EQ(ErrorOf("*1\r\n$16385\r\n", {.authenticated = false}),
            "Protocol error: unauthenticated bulk length");
}

TEST(RequestParser, ADeclaredLengthReservesNothing) {
  RequestParser parser;
  ParsedArgs parsed;
  EXPECT_EQ(parser.Parse("*2000000000\r\n$500000000\r\nab", {}, parsed).kind, Outcome::kIncomplete);
  EXPECT_EQ(parsed.views.capacity(), 0);
}

TEST(RespWriter, GivesRespThreeTypesTheirOlderShapes) {
  const auto written = [](int protocol) {
    ByteBuffer out;
    RespWriter writer(out, protocol);
    const size_t mark = writer.Mark();
    writer.Double(1.5);
    writer.Null();
    writer.MapAt(mark, 1);
    writer.Error("ERR a\r\n+OK");
    return std::string(out.view());
  };
  EXPECT_EQ(written(2), "*2\r\n$3\r\n1.5\r\n$-1\r\n-ERR a  +OK\r\n");
  EXPECT_EQ(written(3), "%1\r\n,1.5\r\n_\r\n-ERR a  +OK\r\n");
}

TEST(ReplyParser, WaitsForAWholeReply) {
  constexpr std::string_view kReply = "|1\r\n+a\r\n+b\r\n*3\r\n:-7\r\n$2\r\n\r\n\r\n*-1\r\n";
  for (size_t size = 0; size < kReply.size(); ++size) {
    std::string_view part = kReply.substr(0, size);
    ASSERT_FALSE(ParseReply(part)->has_value());
    ASSERT_EQ(part.size(), size);
  }
  std::string_view input = kReply;
  const RespValue value = **ParseReply(input);
  EXPECT_EQ(input, "");
  ASSERT_EQ(value.elements.size(), 3);
  EXPECT_EQ(value.elements[0].integer, -7);
  EXPECT_EQ(value.elements[1].text, "\r\n");
  EXPECT_EQ(value.elements[2].type, RespValue::Type::kNull);
}

TEST(ReplyParser, RefusesEndlessNesting) {
  std::string nested;
  for (int i = 0; i < 100'000; ++i) nested += "*1\r\n";
  std::string_view input = nested;
  EXPECT_EQ(ParseReply(input).status().message(), "a reply is nested over 64 deep");
}

}  // namespace
}  // namespace redoubt
