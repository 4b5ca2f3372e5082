#include "node/structures/hyperloglog.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <numbers>

namespace redoubt::hyperloglog {
namespace {

using namespace std::string_view_literals;

constexpr size_t kIndexBits = 14;
constexpr size_t kRankBits = 64 - kIndexBits;
constexpr size_t kRegisterBits = 6;
constexpr unsigned kRegisterMask = (1 << kRegisterBits) - 1;

constexpr size_t kEncodingOffset = 4;
constexpr size_t kCacheOffset = 8;
constexpr size_t kHeaderBytes = 16;
constexpr size_t kDenseBytes = kHeaderBytes + kRegisters * kRegisterBits / 8;
constexpr char kDense = 0;
constexpr char kSparse = 1;

constexpr uint8_t kLongZerosFlag = 0x40;
constexpr uint8_t kValueFlag = 0x80;
constexpr size_t kMaxShortZeros = 64;
constexpr size_t kMaxValueRun = 4;
constexpr uint8_t kMaxSparseValue = 32;

// Austin Appleby's MurmurHash64A, with the seed that the format prescribes.
uint64_t HashElement(std::string_view element) {
  constexpr uint64_t kSeed = 0xadc83b19;
  constexpr uint64_t kMultiplier = 0xc6a4a7935bd1e995;
  const auto fold = [](uint64_t word) { return word ^ word >> 47; };
  uint64_t hash = kSeed ^ element.size() * kMultiplier;
  uint64_t block = 0;
  for (; element.size() >= sizeof block; element.remove_prefix(sizeof block)) {
    std::memcpy(&block, element.data(), sizeof block);
    hash = (hash ^ fold(block * kMultiplier) * kMultiplier) * kMultiplier;
  }
  if (!element.empty()) {
    block = 0;
    std::memcpy(&block, element.data(), element.size());
    hash = (hash ^ block) * kMultiplier;
  }
  return fold(fold(hash) * kMultiplier);
}

// Four registers fill three bytes exactly, the first in the lowest bits.
constexpr size_t kGroupRegisters = 4;
constexpr size_t kGroupBytes = 3;

uint32_t LoadGroup(const char* counter, size_t group) {
  const auto* bytes =
      reinterpret_cast<const uint8_t*>(counter) + kHeaderBytes + group * kGroupBytes;
  return bytes[0] | bytes[1] << 8 | bytes[2] << 16;
}

bool RaiseDense(RawString& counter, size_t index, uint8_t value) {
  const size_t group = index / kGroupRegisters;
  const size_t shift = index % kGroupRegisters * kRegisterBits;
  uint32_t bits = LoadGroup(counter.data(), group);
  if ((bits >> shift & kRegisterMask) >= value) return false;
  bits = (bits & ~(kRegisterMask << shift)) | uint32_t{value} << shift;
  std::memcpy(counter.data() + kHeaderBytes + group * kGroupBytes, &bits, kGroupBytes);
  return true;
}

struct Run {
  uint8_t value;
  size_t length;
  size_t bytes;
};

// Nothing at the end of the counter, or if the run is cut short.
inline std::optional<Run> ReadRun(std::string_view counter, size_t at) {
  if (at >= counter.size()) return std::nullopt;
  const auto lead = static_cast<uint8_t>(counter[at]);
  if (lead & kValueFlag)
    return Run{static_cast<uint8_t>((lead >> 2 & 0x1f) + 1), (lead & 3u) + 1, 1};
  if (!(lead & kLongZerosFlag)) return Run{0, lead + 1u, 1};
  if (at + 1 == counter.size()) return std::nullopt;
  return Run{0, ((lead & 0x3fu) << 8 | static_cast<uint8_t>(counter[at + 1])) + 1, 2};
}

void AppendRun(std::string& out, uint8_t value, size_t length) {
  if (length == 0) return;
  if (value > 0) {
    out += static_cast<char>(kValueFlag | (value - 1) << 2 | (length - 1));
    return;
  }
  if (length > kMaxShortZeros) out += static_cast<char>(kLongZerosFlag | (length - 1) >> 8);
  out += static_cast<char>(length - 1);
}

void ReplaceBytes(RawString& counter, size_t at, size_t old_bytes, std::string_view bytes) {
  const size_t tail = counter.size() - at - old_bytes;
  const size_t new_size = at + bytes.size() + tail;
  counter.Resize(std::max(new_size, counter.size()));
  std::memmove(counter.data() + at + bytes.size(), counter.data() + at + old_bytes, tail);
  bytes.copy(counter.data() + at, bytes.size());
  counter.Resize(new_size);
}

// Joins equal neighbours among the few runs that a change at the run after `at` can have touched.
void JoinRuns(RawString& counter, size_t at) {
  constexpr int kRunsTouched = 5;
  for (int i = 0; i < kRunsTouched; ++i) {
    const std::optional<Run> run = ReadRun(counter.view(), at);
    const std::optional<Run> next = run ? ReadRun(counter.view(), at + run->bytes) : std::nullopt;
    if (!next) return;
    if (run->value == 0 || run->value != next->value || run->length + next->length > kMaxValueRun) {
      at += run->bytes;
      continue;
    }
    std::string joined;
    AppendRun(joined, run->value, run->length + next->length);
    ReplaceBytes(counter, at, run->bytes + next->bytes, joined);
  }
}

// Remembers its place in the runs, so that raising registers in ascending order takes one pass.
class RegisterWriter {
 public:
  RegisterWriter(RawString& counter, size_t sparse_max_bytes)
      : counter_(counter), sparse_max_bytes_(sparse_max_bytes) {}

  std::optional<bool> Raise(size_t index, uint8_t value) {
    if (IsDense(counter_.view())) return RaiseDense(counter_, index, value);
    Place place = resume_;
    std::optional<Run> run;
    while ((run = ReadRun(counter_.view(), place.at)) && place.first_index + run->length <= index) {
      resume_ = place;
      place = {place.at + run->bytes, place.first_index + run->length};
    }
    if (!run) return std::nullopt;
    if (run->value >= value) return false;
    if (value <= kMaxSparseValue && Split(*run, place, index, value)) return true;
    if (!MakeDense(counter_)) return std::nullopt;
    return RaiseDense(counter_, index, value);
  }

 private:
  struct Place {
    size_t at;
    size_t first_index;
  };

  // False if the counter would outgrow the limit.
  bool Split(const Run& run, Place place, size_t index, uint8_t value) {
    std::string pieces;
    AppendRun(pieces, run.value, index - place.first_index);
    AppendRun(pieces, value, 1);
    AppendRun(pieces, run.value, place.first_index + run.length - index - 1);
    if (pieces.size() > run.bytes &&
        counter_.size() + pieces.size() - run.bytes > sparse_max_bytes_) {
      return false;
    }
    ReplaceBytes(counter_, place.at, run.bytes, pieces);
    JoinRuns(counter_, resume_.at);
    // A join may have grown the run at resume_, but it still starts where it did.
    return true;
  }

  RawString& counter_;
  const size_t sparse_max_bytes_;
  Place resume_ = {kHeaderBytes, 0};  // The run before the one last looked at.
};

// The two series of Otmar Ertl's improved estimator ("New cardinality estimation algorithms for
// HyperLogLog sketches", 2017), which correct for empty and for saturated registers.
double Sigma(double x) {
  if (x == 1) return INFINITY;
  double sum = x;
  for (double weight = 1, before = -1; sum != before; weight *= 2) {
    before = sum;
    x *= x;
    sum += x * weight;
  }
  return sum;
}

double Tau(double x) {
  if (x == 0 || x == 1) return 0;
  double sum = 1 - x;
  for (double weight = 0.5, before = -1; sum != before; weight /= 2) {
    before = sum;
    x = std::sqrt(x);
    sum -= (1 - x) * (1 - x) * weight;
  }
  return sum / 3;
}

}  // namespace

std::string_view Empty() { return "HYLL\1\0\0\0\0\0\0\0\0\0\0\0\x7f\xff"sv; }

bool HasValidHeader(std::string_view bytes) {
  if (bytes.size() < kHeaderBytes || !bytes.starts_with("HYLL")) return false;
  return IsDense(bytes) ? bytes.size() == kDenseBytes : bytes[kEncodingOffset] == kSparse;
}

bool IsDense(std::string_view counter) { return counter[kEncodingOffset] == kDense; }

std::optional<bool> Add(RawString& counter, std::string_view element, size_t sparse_max_bytes) {
  const uint64_t hash = HashElement(element);
  const auto rank =
      static_cast<uint8_t>(std::countr_zero(hash >> kIndexBits | uint64_t{1} << kRankBits) + 1);
  const std::optional<bool> rose =
      RegisterWriter(counter, sparse_max_bytes).Raise(hash % kRegisters, rank);
  if (rose.value_or(false)) MarkCountStale(counter);
  return rose;
}

bool MakeDense(RawString& counter) {
  if (IsDense(counter.view())) return true;
  Registers registers{};
  if (!MergeInto(registers, counter.view())) return false;
  std::string bytes(counter.view().substr(0, kHeaderBytes));
  bytes[kEncodingOffset] = kDense;
  bytes.resize(kDenseBytes);
  counter = RawString(bytes);
  for (size_t index = 0; index < kRegisters; ++index) RaiseDense(counter, index, registers[index]);
  return true;
}

bool MergeInto(Registers& registers, std::string_view counter) {
  size_t index = 0;
  const auto raise_next = [&](uint8_t value) {
    registers[index] = std::max(registers[index], value);
    ++index;
  };
  if (IsDense(counter)) {
    for (size_t group = 0; group < kRegisters / kGroupRegisters; ++group) {
      const uint32_t bits = LoadGroup(counter.data(), group);
      for (size_t i = 0; i < kGroupRegisters; ++i) {
        raise_next(bits >> i * kRegisterBits & kRegisterMask);
      }
    }
    return true;
  }
  for (size_t at = kHeaderBytes; at < counter.size();) {
    const std::optional<Run> run = ReadRun(counter, at);
    if (!run || run->length > kRegisters - index) return false;
    const size_t stop = index + run->length;
    while (run->value > 0 && index < stop) raise_next(run->value);
    index = stop;
    at += run->bytes;
  }
  return index == kRegisters;
}

bool MergeFrom(RawString& counter, const Registers& registers, size_t sparse_max_bytes) {
  MarkCountStale(counter);
  RegisterWriter writer(counter, sparse_max_bytes);
  for (size_t index = 0; index < kRegisters; ++index) {
    if (registers[index] > 0 && !writer.Raise(index, registers[index]).has_value()) return false;
  }
  return true;
}

int64_t Estimate(const Registers& registers) {
  // Most registers are equal, and one tally would have each increment wait for the one before.
  constexpr size_t kLanes = 4;
  std::array<std::array<uint32_t, kRegisterMask + 1>, kLanes> tallies{};
  for (size_t index = 0; index < kRegisters; index += kLanes) {
    for (size_t lane = 0; lane < kLanes; ++lane) ++tallies[lane][registers[index + lane]];
  }
  const auto with_value = [&](size_t value) {
    double total = 0;
    for (const auto& tally : tallies) total += tally[value];
    return total;
  };

  constexpr double kM = kRegisters;
  double z = kM * Tau((kM - with_value(kRankBits + 1)) / kM);
  for (size_t value = kRankBits; value >= 1; --value) z = (z + with_value(value)) / 2;
  z += kM * Sigma(with_value(0) / kM);
  return std::llround(std::numbers::log2e / 2 * kM * kM / z);
}

std::optional<int64_t> CachedCount(std::string_view counter) {
  int64_t count = 0;
  std::memcpy(&count, counter.data() + kCacheOffset, sizeof count);
  return count < 0 ? std::nullopt : std::optional(count);
}

void CacheCount(RawString& counter, int64_t count) {
  std::memcpy(counter.data() + kCacheOffset, &count, sizeof count);
}

void MarkCountStale(RawString& counter) { counter.data()[kHeaderBytes - 1] |= '\x80'; }

std::string DescribeRuns(std::string_view counter) {
  std::string text;
  size_t at = kHeaderBytes;
  while (const std::optional<Run> run = ReadRun(counter, at)) {
    at += run->bytes;
    if (!text.empty()) text += ' ';
    text += run->value > 0 ? fmt::format("v:{},{}", run->value, run->length)
                           : fmt::format("{}:{}", run->bytes == 1 ? 'z' : 'Z', run->length);
  }
  return text;
}

}  // namespace redoubt::hyperloglog
