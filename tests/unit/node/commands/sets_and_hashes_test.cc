#include <set>

#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

// What sets and hashes have in common: random draws, scans and changes of encoding.
class SetsAndHashes : public CommandTest {
 protected:
  struct Kind {
    bool hash;
    const char* draw;
    const char* scan;
    const char* remove;
    const char* list;
  };
  static constexpr Kind kSet{false, "SRANDMEMBER key", "SSCAN key", "SREM key", "SMEMBERS key"};
  static constexpr Kind kHash{true, "HRANDFIELD key", "HSCAN key", "HDEL key", "HKEYS key"};

  void Add(const Kind& kind, const Texts& members) {
    Texts words;
    for (const std::string& member : members) {
      words.push_back(member);
      if (kind.hash) words.push_back("v" + member);
    }
    Must(With(kind.hash ? "HSET key" : "SADD key", words));
  }

  // Calls `test` with the command that draws from a key of 20 members, once for each encoding.
  void ForEachEncoding(const std::function<void(const std::string&, const Texts&)>& test) {
    const auto with = [&](const Kind& kind, const char* encoding, const std::string& prefix) {
      SCOPED_TRACE(fmt::format("{}, {}", kind.draw, encoding));
      Must("DEL key");
      Add(kind, Numbered(prefix, 20));
      EXPECT_EQ(EncodingOf("key"), encoding);
      test(kind.draw, Numbered(prefix, 20));
    };
    with(kSet, "intset", "");
    for (const Kind& kind : {kSet, kHash}) {
      with(kind, "listpack", "m");
      with(kind, "hashtable", std::string(70, 'm'));
    }
  }

  // A chi-squared test, which fails by chance less than once in a billion runs.
  static void ExpectEven(const Texts& drawn, const Texts& members) {
    std::map<std::string, int> counts;
    for (const std::string& member : drawn) ++counts[member];
    const double expected = static_cast<double>(drawn.size()) / static_cast<double>(members.size());
    Texts seen;
    double deviation = 0;
    for (const auto& [member, count] : counts) {
      seen.push_back(member);
      deviation += (count - expected) * (count - expected) / expected;
    }
    EXPECT_EQ(seen, Sorted(members));
    EXPECT_LT(deviation, 90);
  }
};

TEST_F(SetsAndHashes, SingleAndRepeatedDrawsAreEven) {
  ForEachEncoding([this](const std::string& draw, const Texts& members) {
    Texts drawn;
    for (const RespValue& reply : Pipeline(Texts(1000, draw))) drawn.push_back(reply.text);
    ExpectEven(drawn, members);
    drawn = TextsOf(Must(draw + " -5000"));
    EXPECT_EQ(drawn.size(), 5000u);
    ExpectEven(drawn, members);
  });
}

TEST_F(SetsAndHashes, DistinctDrawsAreEven) {
  ForEachEncoding([this](const std::string& draw, const Texts& members) {
    for (const size_t count : {2, 15, 1000}) {
      Texts drawn;
      for (const RespValue& reply : Pipeline(Texts(400, fmt::format("{} {}", draw, count)))) {
        const Texts sample = TextsOf(reply);
        ASSERT_EQ(sample.size(), std::min(count, members.size()));
        ASSERT_EQ(CountDistinct(sample), sample.size());
        drawn.insert(drawn.end(), sample.begin(), sample.end());
      }
      ExpectEven(drawn, members);
    }
  });
}

TEST_F(SetsAndHashes, AbsurdNumberOfDrawsIsRefused) {
  ForEachEncoding([this](const std::string& draw, const Texts&) {
    Check(draw + " -1000000000000000 => -ERR value is out of range");
  });
}

TEST_F(SetsAndHashes, ScanMissesNothingWhileTheTableGrowsAndShrinks) {
  const Texts lasting = Numbered("lasting ", 600);
  const Texts passing = Numbered("passing ", 10'000);
  for (const Kind& kind : {kSet, kHash}) {
    SCOPED_TRACE(kind.scan);
    Must("DEL key");
    Add(kind, lasting);
    std::set<std::string> seen;
    std::string cursor = "0";
    int steps = 0;
    do {
      const RespValue reply = Must(With(kind.scan, {cursor, "MATCH", "lasting*"}));
      cursor = reply.elements.at(0).text;
      const Texts found = TextsOf(reply.elements.at(1));
      for (size_t i = 0; i < found.size(); i += kind.hash ? 2 : 1) seen.insert(found[i]);
      if (++steps == 5) Add(kind, passing);
      if (steps == 200) Must(With(kind.remove, passing));
    } while (cursor != "0");
    EXPECT_GT(steps, 200);
    EXPECT_EQ(Texts(seen.begin(), seen.end()), Sorted(lasting));
  }
}

TEST_F(SetsAndHashes, EncodingChangesAtTheThresholdAndStays) {
  const auto check = [this](const Kind& kind, const Texts& fitting, const std::string& one_more,
                            const char* before, const char* after) {
    SCOPED_TRACE(fmt::format("{} members and {}", fitting.size(), one_more));
    Must("DEL key");
    Add(kind, fitting);
    EXPECT_EQ(EncodingOf("key"), before);
    Add(kind, {one_more});
    EXPECT_THAT(Run(With(kind.remove, {one_more})), IsInteger(1));
    EXPECT_EQ(EncodingOf("key"), after);
    EXPECT_EQ(Sorted(TextsOf(Run(kind.list))), Sorted(fitting));
  };
  check(kSet, Numbered("", 512), "512", "intset", "hashtable");
  check(kSet, Numbered("", 127), "text", "intset", "listpack");
  check(kSet, Numbered("", 128), "text", "intset", "hashtable");
  check(kSet, {"1"}, std::string(65, 'x'), "intset", "hashtable");
  check(kSet, With("text", Numbered("", 127)), "127", "listpack", "hashtable");
  check(kSet, {std::string(64, 'x')}, std::string(65, 'x'), "listpack", "hashtable");
  check(kHash, Numbered("", 512), "512", "listpack", "hashtable");
  check(kHash, {std::string(63, 'x')}, std::string(64, 'x'), "listpack", "hashtable");
}

}  // namespace
}  // namespace redoubt
