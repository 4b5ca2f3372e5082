// Runs the failover protocol through seeded storms. See docs/failover.md.
#include <fmt/core.h>

#include <map>
#include <string_view>

#include "common/numbers.h"
#include "tests/sim/chaos.h"

namespace redoubt::sim {
namespace {

constexpr std::string_view kUsage =
    "usage: redoubt-sim [--first SEED] [--seeds COUNT] [--trace] [--reckless | --without RULE]\n"
    "Succeeds if no seed breaks a promise or, with --without, as soon as one does. Rules:\n";

const std::map<std::string_view, SafetyRule> kRules = {
    {"incarnations-count", SafetyRule::kIncarnationsCount},
    {"pending-after-promotion", SafetyRule::kPendingAfterPromotion},
    {"add-after-ack", SafetyRule::kAddAfterAck},
    {"discard-after-drop", SafetyRule::kDiscardAfterDrop},
    {"fence-refuses-old-epochs", SafetyRule::kFenceRefusesOldEpochs},
    {"only-fence-skips-wait", SafetyRule::kOnlyFenceSkipsWait},
    {"unreachable-is-not-gone", SafetyRule::kUnreachableIsNotGone},
};

struct Options {
  uint64_t first = 1;
  uint64_t seeds = 1000;
  bool trace = false;
  bool reckless = false;
  std::optional<SafetyRule> without;
};

std::optional<Options> Parse(int argc, char** argv) {
  Options options;
  for (int i = 1; i < argc; ++i) {
    const std::string_view flag = argv[i];
    if (flag == "--trace" || flag == "--reckless") {
      (flag == "--trace" ? options.trace : options.reckless) = true;
      continue;
    }
    const std::string_view value = ++i < argc ? argv[i] : "";
    if (const auto number = ParseUnsigned(value);
        number && (flag == "--first" || flag == "--seeds")) {
      (flag == "--first" ? options.first : options.seeds) = *number;
    } else if (flag == "--without" && kRules.contains(value)) {
      options.without = kRules.at(value);
    } else {
      return std::nullopt;
    }
  }
  return options;
}

int ExpectNoFailure(const Options& options) {
  Verdict total;
  uint64_t failures = 0;
  for (uint64_t seed = options.first; seed < options.first + options.seeds; ++seed) {
    const Verdict verdict = RunSeed(seed, options.trace, options.reckless);
    total.faults += verdict.faults;
    total.promotions += verdict.promotions;
    total.kept_writes += verdict.kept_writes;
    if (verdict.failure.empty()) continue;
    ++failures;
    fmt::print("{}; replay with --first {} --seeds 1 --trace\n", verdict.failure, seed);
    std::fflush(stdout);
  }
  fmt::print("{} seeds, {} faults, {} promotions, {} writes checked: {} failed\n", options.seeds,
             total.faults, total.promotions, total.kept_writes, failures);
  return failures == 0 ? 0 : 1;
}

// The seed must pass with the rule in force, or it would show nothing about the rule.
int ExpectViolation(const Options& options) {
  for (uint64_t seed = options.first; seed < options.first + options.seeds; ++seed) {
    SwitchOff(options.without);
    const std::string failure = RunSeed(seed, options.trace).failure;
    SwitchOff(std::nullopt);
    if (!failure.starts_with("P") || !RunSeed(seed, false).failure.empty()) continue;
    fmt::print("seed {} needs the rule. {}\n", seed, failure);
    return 0;
  }
  fmt::print("no promise was broken in {} seeds without the rule\n", options.seeds);
  return 1;
}

}  // namespace
}  // namespace redoubt::sim

int main(int argc, char** argv) {
  using namespace redoubt::sim;
  const std::optional<Options> options = Parse(argc, argv);
  if (options) return options->without ? ExpectViolation(*options) : ExpectNoFailure(*options);
  fmt::print(stderr, "{}", kUsage);
  for (const auto& [name, rule] : kRules) fmt::print(stderr, "  {}\n", name);
  return 2;
}
