#include "node/engine/config/normalizers.h"

#include <algorithm>

#include "common/config_file.h"
#include "common/numbers.h"
#include "common/text.h"

namespace redoubt {
namespace {

constexpr size_t kMaxBindAddresses = 16;
constexpr int64_t kMinBacklogBytes = 16 << 10;

bool IsBetween(std::string_view word, int64_t min, int64_t max) {
  const std::optional<int64_t> number = ParseInteger(word);
  return number && *number >= min && *number <= max;
}

// A word that is no number, or is below `valid_from`, is left for the range check to refuse.
void Clamp(std::string& word, int64_t valid_from, int64_t min, int64_t max) {
  const std::optional<int64_t> number = ParseMemorySize(word);
  if (number && *number >= valid_from && (*number < min || *number > max)) {
    word = std::to_string(std::clamp(*number, min, max));
  }
}

std::optional<size_t> OutputClassIndex(std::string_view name) {
  if (EqualsIgnoreCase(name, "normal")) return 0;
  if (EqualsIgnoreCase(name, "slave") || EqualsIgnoreCase(name, "replica")) return 1;
  if (EqualsIgnoreCase(name, "pubsub")) return 2;
  return std::nullopt;
}

}  // namespace

Status ClampBacklogSize(ValueWords& words, const DirectiveValue&) {
  Clamp(words[0], 1, kMinBacklogBytes, INT64_MAX);
  return Ok();
}

Status ClampHz(ValueWords& words, const DirectiveValue&) {
  if (IsBetween(words[0], 0, INT32_MAX)) Clamp(words[0], 0, 1, 500);
  return Ok();
}

Status NormalizeAddresses(ValueWords& words, const DirectiveValue&) {
  for (const std::string_view word : words) {
    const size_t colon = word.rfind(':');
    if (colon == 0 || colon == std::string_view::npos ||
        !IsBetween(word.substr(colon + 1), 1, 65535) || word.find(',') != std::string_view::npos) {
      return Error("expected host:port, separated by spaces, but got '{}'", word);
    }
  }
  return Ok();
}

Status NormalizeBind(ValueWords& words, const DirectiveValue&) {
  return words.size() > kMaxBindAddresses ? Error("Too many bind addresses specified.") : Ok();
}

Status NormalizeEventClasses(ValueWords& words, const DirectiveValue&) {
  static constexpr std::string_view kAll = "g$lshzxetd";  // What 'A' stands for.
  const std::string given = std::exchange(words[0], "");
  if (given.find_first_not_of("Ag$lshzxeKEtmdn") != std::string::npos) {
    return Error("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.");
  }
  const auto has = [&](char letter) { return given.find(letter) != std::string::npos; };
  const bool all = has('A') || std::all_of(kAll.begin(), kAll.end(), has);
  if (all) words[0] = "A";
  for (const char letter : std::string(all ? "" : kAll) + "nKEm") {
    if (has(letter)) words[0] += letter;
  }
  return Ok();
}

Status NormalizeOomScores(ValueWords& words, const DirectiveValue&) {
  if (words.size() != 3) return Error("wrong number of arguments");
  for (const std::string& word : words) {
    if (!IsBetween(word, -2000, 2000)) {
      return Error("Invalid oom-score-adj-values, elements must be between -2000 and 2000.");
    }
  }
  return Ok();
}

Status NormalizeOutputLimits(ValueWords& words, const DirectiveValue& current) {
  if (words.size() % 4 != 0) {
    return Error("Wrong number of arguments in buffer limit configuration.");
  }
  ValueWords limits = current.words.empty() ? words : current.words;
  for (size_t i = 0; i < words.size(); i += 4) {
    const std::optional<size_t> index = OutputClassIndex(words[i]);
    if (!index) return Error("Invalid client class specified in buffer limit configuration.");
    const std::optional<int64_t> hard = ParseMemorySize(words[i + 1]);
    const std::optional<int64_t> soft = ParseMemorySize(words[i + 2]);
    if (!hard || !soft || !IsBetween(words[i + 3], 0, INT32_MAX)) {
      return Error("Error in hard, soft or soft_seconds setting in buffer limit configuration.");
    }
    limits[*index * 4 + 1] = std::to_string(*hard);
    limits[*index * 4 + 2] = std::to_string(*soft);
    limits[*index * 4 + 3] = words[i + 3];
  }
  words = std::move(limits);
  return Ok();
}

Status NormalizePercentiles(ValueWords& words, const DirectiveValue&) {
  for (std::string& word : words) {
    const std::optional<double> percentile = ParseDouble(word);
    if (!percentile) return Error("Invalid latency-tracking-info-percentiles parameters");
    if (*percentile < 0 || *percentile > 100) {
      return Error("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]");
    }
    word = fmt::format("{}", *percentile);
  }
  return Ok();
}

Status NormalizeReplicaOf(ValueWords& words, const DirectiveValue&) {
  if (words.empty()) return Ok();
  if (words.size() != 2) return Error("expected a host and a port, separated by a space");
  if (EqualsIgnoreCase(words[0], "no") && EqualsIgnoreCase(words[1], "one")) {
    words.clear();
    return Ok();
  }
  return IsBetween(words[1], 0, 65535) ? Ok() : Error("Invalid master port");
}

Status NormalizeSave(ValueWords& words, const DirectiveValue&) {
  bool valid = words.size() % 2 == 0;
  for (size_t i = 0; valid && i < words.size(); i += 2) {
    valid = IsBetween(words[i], 1, INT64_MAX) && IsBetween(words[i + 1], 0, INT64_MAX);
  }
  return valid ? Ok() : Error("Invalid save parameters");
}

Status NormalizeShutdownOptions(ValueWords& words, const DirectiveValue&) {
  ValueWords given;
  for (const std::string& word : words) given.push_back(ToLower(word));
  const bool empty = given.empty();
  std::erase(given, "default");
  words.clear();
  for (const char* option : {"save", "nosave", "now", "force", "safe", "failover"}) {
    if (std::erase(given, option) > 0) words.emplace_back(option);
  }
  if (empty || !given.empty()) {
    return Error(
        "argument(s) must be one of the following: default, save, nosave, now, force, safe, "
        "failover");
  }
  if (words.size() > 1 && words[1] == "nosave") {
    return Error("shutdown options SAVE and NOSAVE can't be used simultaneously");
  }
  if (words.empty()) words.emplace_back("default");
  return Ok();
}

// It goes into the lines of CLUSTER NODES and into redirections. Containers' names may have '_'.
Status RequireHostName(ValueWords& words, const DirectiveValue&) {
  if (words[0].size() > 255) return Error("Hostnames must be less than 256 characters");
  for (const char c : ToLower(words[0])) {
    if ((c < 'a' || c > 'z') && (c < '0' || c > '9') && c != '-' && c != '.' && c != '_')
      return Error("Hostnames may only contain alphanumeric characters, hyphens or dots");
  }
  return Ok();
}

Status RequireZoneName(ValueWords& words, const DirectiveValue&) {
  if (words[0].size() > 255) return Error("a zone's name has at most 255 bytes");
  for (const unsigned char c : words[0]) {
    if (c < ' ' || c == 127) return Error("a zone's name has no control characters");
  }
  return Ok();
}

Status RequireFileName(ValueWords& words, const DirectiveValue&) {
  const std::string& name = words[0];
  if (name.empty()) return Error("the name can't be empty");
  if (name == "." || name == ".." || name.find_first_of("/\\\0", 0, 3) != std::string::npos) {
    return Error("the name can't be a path, just a filename");
  }
  return Ok();
}

}  // namespace redoubt
