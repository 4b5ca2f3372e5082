// Runs the failover protocol through seeded storms. See docs/development.md.
#include <fmt/format.h>

#include <climits>
#include <map>
#include <string_view>

#include "common/numbers.h"
#include "tests/sim/chaos.h"
#include "tests/sim/scale.h"
#include "tests/sim/session_storm.h"

namespace redoubt::sim {
namespace {

constexpr std::string_view kUsage =
    "usage: redoubt-sim [--first SEED] [--seeds COUNT] [--trace] [--sharded]\n"
    "                   [--reckless | --without RULE | --scale GROUPS]\n"
    "       redoubt-sim --sessions ...    the storms of sessions; see --sessions --help\n"
    "--scale measures one ensemble with that many groups, ten of which fail at once. Otherwise:\n"
    "Succeeds if no seed breaks a promise or, with --without, as soon as one does. Rules:\n";

const std::map<std::string_view, SafetyRule> kRules = {
    {"incarnations-count", SafetyRule::kIncarnationsCount},
    {"pending-after-promotion", SafetyRule::kPendingAfterPromotion},
    {"add-after-ack", SafetyRule::kAddAfterAck},
    {"discard-after-drop", SafetyRule::kDiscardAfterDrop},
    {"fence-refuses-old-epochs", SafetyRule::kFenceRefusesOldEpochs},
    {"only-fence-skips-wait", SafetyRule::kOnlyFenceSkipsWait},
    {"unreachable-is-not-gone", SafetyRule::kUnreachableIsNotGone},
    {"copy-is-no-fence", SafetyRule::kCopyIsNoFence},
    {"address-is-no-proof", SafetyRule::kAddressIsNoProof},
    {"wait-outlives-winner", SafetyRule::kWaitOutlivesWinner},
    {"restarted-may-be-stale", SafetyRule::kRestartedMayBeStale},
    {"copy-gets-new-id", SafetyRule::kCopyGetsNewId},
    {"answer-after-save", SafetyRule::kAnswerAfterSave},
    {"sync-awaits-master", SafetyRule::kSyncAwaitsMaster},
    {"epoch-after-catch-up", SafetyRule::kEpochAfterCatchUp},
    {"loading-until-linked", SafetyRule::kLoadingUntilLinked},
    {"hint-is-no-proof", SafetyRule::kHintIsNoProof},
    {"void-only-after-serving", SafetyRule::kVoidOnlyAfterServing},
    {"ran-within-lease", SafetyRule::kRanWithinLease},
    {"laggard-counts-until-dropped", SafetyRule::kLaggardCountsUntilDropped},
    // These need --sharded.
    {"failover-undoes-move", SafetyRule::kFailoverUndoesMove},
    {"import-reaches-replicas", SafetyRule::kImportReachesReplicas},
    {"map-as-new-as-promotion", SafetyRule::kMapAsNewAsPromotion},
    {"only-record-ends-pause", SafetyRule::kOnlyRecordEndsPause},
};

struct Options {
  uint64_t first = 1;
  uint64_t seeds = 1000;
  uint64_t scale = 0;
  StormOptions storm;
  std::optional<SafetyRule> without;
};

std::optional<Options> Parse(int argc, char** argv) {
  Options options;
  const std::map<std::string_view, bool*> switches = {{"--trace", &options.storm.trace},
                                                      {"--reckless", &options.storm.reckless},
                                                      {"--sharded", &options.storm.sharded}};
  const std::map<std::string_view, uint64_t*> numbers = {
      {"--first", &options.first}, {"--seeds", &options.seeds}, {"--scale", &options.scale}};
  for (int i = 1; i < argc; ++i) {
    const std::string_view flag = argv[i];
    if (switches.contains(flag)) {
      *switches.at(flag) = true;
      continue;
    }
    const std::string_view value = ++i < argc ? argv[i] : "";
    if (const auto number = ParseUnsigned(value); number && numbers.contains(flag)) {
      *numbers.at(flag) = *number;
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
    const Verdict verdict = RunSeed(seed, options.storm);
    total.faults += verdict.faults;
    total.promotions += verdict.promotions;
    total.kept_writes += verdict.kept_writes;
    total.lasting_partitions += verdict.lasting_partitions;
    total.forced += verdict.forced;
    total.moves_done += verdict.moves_done;
    total.moves_undone += verdict.moves_undone;
    if (verdict.failure.empty()) continue;
    ++failures;
    fmt::print("{}; replay with --first {} --seeds 1 --trace{}\n", verdict.failure, seed,
               options.storm.sharded ? " --sharded" : "");
  }
  if (options.storm.sharded) {
    fmt::print("{} moves done, {} undone; ", total.moves_done, total.moves_undone);
  }
  fmt::print(
      "{} seeds, {} faults, {} promotions, {} writes checked, {} lasting partitions, {} forced: {} "
      "failed\n",
      options.seeds, total.faults, total.promotions, total.kept_writes, total.lasting_partitions,
      total.forced, failures);
  return failures == 0 ? 0 : 1;
}

// The seed must pass with the rule in force, or it would show nothing about the rule.
int ExpectViolation(const Options& options) {
  for (uint64_t seed = options.first; seed < options.first + options.seeds; ++seed) {
    SwitchOff(options.without);
    const std::string failure = RunSeed(seed, options.storm).failure;
    SwitchOff(std::nullopt);
    if (!failure.starts_with("P") ||
        !RunSeed(seed, {.sharded = options.storm.sharded}).failure.empty())
      continue;
    fmt::print("seed {} needs the rule. {}\n", seed, failure);
    return 0;
  }
  fmt::print("no promise was broken in {} seeds without the rule\n", options.seeds);
  return 1;
}

int Run(const Options& options) {
  if (options.scale == 0)
    return options.without ? ExpectViolation(options) : ExpectNoFailure(options);
  const int groups = static_cast<int>(std::min<uint64_t>(options.scale, INT_MAX));
  if (MeasureScale(options.first, groups, std::min(groups, 10), options.storm)) return 0;
  fmt::print("a group did not form or recover, or failed over without cause\n");
  return 1;
}

}  // namespace
}  // namespace redoubt::sim

int main(int argc, char** argv) {
  using namespace redoubt::sim;
  std::setvbuf(stdout, nullptr, _IOLBF, 0);
  if (argc > 1 && argv[1] == std::string_view("--sessions"))
    return RunSessionStorms({argv + 2, argv + argc});
  const std::optional<Options> options = Parse(argc, argv);
  if (options) return Run(*options);
  fmt::print(stderr, "{}", kUsage);
  for (const auto& [name, rule] : kRules) fmt::print(stderr, "  {}\n", name);
  return 2;
}
