#include "common/text.h"

#include <gtest/gtest.h>

#include <bit>
#include <cmath>

#include "common/glob.h"
#include "common/numbers.h"
#include "common/random.h"

namespace redoubt {
namespace {

TEST(Quote, SplitWordsReadsAnyBytesBack) {
  std::string bytes;
  for (int byte = 0; byte < 256; ++byte) bytes += static_cast<char>(byte);
  EXPECT_EQ(SplitWords(Quote(bytes) + " " + Quote("")), std::vector<std::string>({bytes, ""}));
}

TEST(EqualsConstantTime, TellsARepeatedSecretFromTheSecret) {
  EXPECT_TRUE(EqualsConstantTime("ab", "ab"));
  for (const char* guess : {"", "a", "abab", "aB"})
    EXPECT_FALSE(EqualsConstantTime(guess, "ab")) << guess;
}

TEST(Glob, MatchesEachKindOfToken) {
  EXPECT_TRUE(GlobMatch("h?l*o", "hello"));
  EXPECT_TRUE(GlobMatch("h[c-f][^a]lo**", "hello"));
  EXPECT_TRUE(GlobMatch("a\\*[\\]]", "a*]"));
  EXPECT_TRUE(GlobMatch("H*", "hello", /*ignore_case=*/true));
  EXPECT_FALSE(GlobMatch("H*", "hello"));
  EXPECT_FALSE(GlobMatch("a\\*", "ab"));
  EXPECT_FALSE(GlobMatch("*lo?", "hello"));
}

TEST(Glob, FinishesOnAPatternThatBacktracks) {
  std::string pattern;
  for (int i = 0; i < 10'000; ++i) pattern += "a*";
  EXPECT_FALSE(GlobMatch(pattern + "b", std::string(100'000, 'a')));
}

TEST(Numbers, AnIntegerHasOneSpelling) {
  EXPECT_EQ(ParseInteger("-9223372036854775808"), INT64_MIN);
  EXPECT_EQ(ParseInteger("0"), 0);
  for (const char* text : {"", "-", "-0", "01", "+1", " 1", "1 ", "1.0", "9223372036854775808"}) {
    EXPECT_EQ(ParseInteger(text), std::nullopt) << text;
  }
}

TEST(Numbers, AnyDoubleReadsBackFromItsText) {
  Random random(1);
  for (int i = 0; i < 20'000; ++i) {
    const double scaled =
        (random.Fraction() - 0.5) * std::pow(10, static_cast<int>(random.Below(50)) - 25);
    const double value = i % 2 == 0 ? scaled : std::bit_cast<double>(random.Next());
    if (std::isnan(value)) continue;
    NumberBuffer buffer;
    ASSERT_EQ(ParseDouble(FormatDouble(value, buffer)), value);
  }
  for (const char* text : {"", "nan", " 1", "1x", "1e999"})
    EXPECT_EQ(ParseDouble(text), std::nullopt) << text;
}

}  // namespace
}  // namespace redoubt
