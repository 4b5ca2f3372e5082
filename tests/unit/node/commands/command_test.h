// The fixture for tests of commands. Most of them are transcripts, which read like a session and
// cost almost nothing to compile:
//
//   Check(R"(
//     worker: BLPOP jobs 0      => (waits)
//     RPUSH jobs a b            => 2
//     worker:                   => ["jobs", "a"]
//     MULTI; GET jobs; EXEC     => [-WRONGTYPE ...]
//   )");
//
// A line may begin with the name of a client, which connects when it is first named. Commands that
// are joined by "; " are sent in one write, and a line without commands only reads. No reply may be
// an error, except that the last one is compared with what follows "=>". That is one of:
//
//   a reply as Show writes it, in which "..." stands for any text
//   an array as it is on the wire, with spaces for line ends: "*-1" is RESP2's null array
//   (waits), (nothing) or (closed): the client is blocked, has no reply, or was disconnected
#pragma once

#include <fmt/format.h>

#include <map>
#include <random>
#include <source_location>

#include "tests/unit/node/test_node.h"

namespace redoubt {

using Texts = std::vector<std::string>;

// The texts of an array's elements.
Texts TextsOf(const RespValue& array);
// The value that has this name in a map, in the form of either protocol.
RespValue FieldOf(const RespValue& map, std::string_view name);
// prefix0, prefix1, and so on.
Texts Numbered(std::string_view prefix, int count, int first = 0);
// The words of `line`, and then `more`.
Texts With(const std::string& line, const Texts& more);
Texts Sorted(Texts texts);
size_t CountDistinct(const Texts& texts);

// Seeded, so that a failure repeats.
class Dice {
 public:
  explicit Dice(uint64_t seed) : engine_(seed) {}
  uint64_t Next() { return engine_(); }
  int Below(size_t limit) { return static_cast<int>(Next() % limit); }
  double Between(double low, double high) {
    return low + (high - low) * Below(1 << 30) / (1 << 30);
  }
  std::string Bytes(size_t count);

 private:
  std::mt19937_64 engine_;
};

class CommandTest : public NodeTest {
 protected:
  using Where = std::source_location;

  void Check(std::string_view transcript, Where where = Where::current());
  // Each line of the story is a command, with all the key events that it causes after "=>", in
  // their order: "LPOP k => lpop:k del:k".
  void CheckEvents(std::string_view story, Where where = Where::current());
  static Texts CommandsOf(std::string_view story);

  // Like Run, but an error fails the test.
  RespValue Must(const TestRequest& request, Where where = Where::current());
  // Sends the commands in one write. An error fails the test.
  std::vector<RespValue> Pipeline(const Texts& lines, Where where = Where::current());
  // The client that has this name in transcripts. The empty name is the client of Run.
  TestClient& Named(const std::string& name);
  int64_t InfoNumber(std::string_view field);
  std::string EncodingOf(const std::string& key) { return Must({"OBJECT", "ENCODING", key}).text; }

 private:
  // What the client gets next, in the same form as `expected`.
  std::string Observe(TestClient& client, std::string_view expected);

  std::map<std::string, TestClient> clients_;
};

}  // namespace redoubt
