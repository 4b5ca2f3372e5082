#include "tests/bench/workload.h"

#include <algorithm>
#include <array>

#include "common/numbers.h"
#include "common/text.h"

namespace redoubt {
namespace {

constexpr size_t kFieldDigits = 12;

// Four digits at a time: the generator has to be much cheaper than the server.
void WriteField(char* at, uint64_t number) {
  static const auto kQuads = [] {
    std::array<std::array<char, 4>, 10000> quads{};
    for (size_t i = 0; i < quads.size(); ++i) fmt::format_to(quads[i].data(), "{:04}", i);
    return quads;
  }();
  for (size_t end = kFieldDigits; end > 0; end -= 4, number /= 10000) {
    std::memcpy(at + end - 4, kQuads[number % 10000].data(), 4);
  }
}

}  // namespace

Result<Workload> Workload::Parse(std::string_view patterns, uint64_t key_count, uint64_t seed) {
  Workload workload;
  workload.key_count_ = key_count;
  workload.random_ = Random(seed);
  while (!patterns.empty()) {
    const std::string_view pattern = patterns.substr(0, patterns.find(';'));
    patterns.remove_prefix(std::min(patterns.size(), pattern.size() + 1));
    REDOUBT_TRY(workload.AddVariants(pattern));
  }
  if (workload.requests_.empty()) return Error("the pattern is empty");
  return workload;
}

Status Workload::AddVariants(std::string_view pattern) {
  constexpr uint64_t kMostFillerBytes = 10'000;
  requests_.emplace_back();
  for (size_t open = pattern.find('{'); open != std::string_view::npos;
       open = pattern.find('{', open + 1)) {
    const std::string_view name = pattern.substr(open + 1, pattern.find('}', open) - open - 1);
    const size_t dash = name.find('-');
    if (dash == std::string_view::npos) continue;
    const std::optional<uint64_t> least = ParseUnsigned(name.substr(0, dash));
    const std::optional<uint64_t> most = ParseUnsigned(name.substr(dash + 1));
    if (!least || !most || *least > *most || *most > kMostFillerBytes)
      return Error("{} is not a range of sizes up to {}", Quote(name), kMostFillerBytes);
    for (uint64_t size = *least; size <= *most; ++size) {
      REDOUBT_TRY(AddRequest(fmt::format("{}{}{}", pattern.substr(0, open + 1), size,
                                         pattern.substr(open + 1 + name.size()))));
    }
    return Ok();
  }
  return AddRequest(pattern);
}

Status Workload::AddRequest(std::string_view pattern) {
  const auto words = SplitWords(pattern);
  if (!words || words->empty()) return Error("cannot read the pattern {}", Quote(pattern));
  Request& request = requests_.back().emplace_back(Request{fmt::format("*{}\r\n", words->size())});
  for (const std::string& word : *words) REDOUBT_TRY(AddWord(request, word));
  return Ok();
}

Status Workload::AddWord(Request& request, std::string_view word) {
  const size_t open = word.ends_with('}') ? word.rfind('{') : std::string_view::npos;
  std::string text(word.substr(0, open));
  std::optional<Field> field;
  if (open != std::string_view::npos) {
    const std::string_view name = word.substr(open + 1, word.size() - open - 2);
    const std::optional<uint64_t> filler = ParseUnsigned(name);
    in_order_ |= name == "next";
    if (name == "key" || name == "next") field = Field::kKey;
    if (name == "tens") field = Field::kTens;
    if (name == "unit") field = Field::kUnit;
    if (name == "each") field = Field::kEach;
    if (name == "any") field = Field::kAny;
    if (!field && !filler) return Error("there is no field {}", Quote(name));
    text.append(filler.value_or(kFieldDigits), 'x');
  }
  request.encoded += fmt::format("${}\r\n{}\r\n", text.size(), text);
  if (field) request.fields.emplace_back(request.encoded.size() - 2 - kFieldDigits, *field);
  return Ok();
}

void Workload::Append(ByteBuffer& out) {
  const std::vector<Request>& variants = requests_[turn_];
  const Request& request = variants[variants.size() == 1 ? 0 : random_.Below(variants.size())];
  turn_ = turn_ + 1 == requests_.size() ? 0 : turn_ + 1;
  const uint64_t key = in_order_ ? made_++ : random_.Below(key_count_);
  char* const at = out.Reserve(request.encoded.size());
  out.Append(request.encoded);
  for (const auto& [place, field] : request.fields) {
    WriteField(at + place, field == Field::kKey    ? key
                           : field == Field::kTens ? key / 10
                           : field == Field::kUnit ? key % 10
                           : field == Field::kEach ? random_.Below(key_count_)
                                                   : random_.Next());
  }
}

}  // namespace redoubt
