#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "common/byte_buffer.h"
#include "common/random.h"
#include "common/result.h"

namespace redoubt {

// Makes requests from patterns such as "SET key:{key} val:{any}". A field becomes 12 digits:
//
//   {key}   a random number below the key count     {next}  0, 1, 2 and so on, up to that count
//   {tens}  the same number divided by ten          {unit}  its last digit
//   {any}   any number                              {each}  as {key}, drawn anew for each field
//
// {N} with a number is N bytes of filler, and one {M-N} in a pattern is from M to N bytes, drawn
// for each request. Patterns that are joined by ';' take turns.
class Workload {
 public:
  static Result<Workload> Parse(std::string_view patterns, uint64_t key_count, uint64_t seed);

  // Only a workload with {next} ends.
  bool finished() const { return in_order_ && made_ == key_count_; }
  void Append(ByteBuffer& out);

 private:
  enum class Field { kKey, kTens, kUnit, kEach, kAny };
  struct Request {
    std::string encoded;
    std::vector<std::pair<size_t, Field>> fields;  // By their place in `encoded`.
  };

  Status AddVariants(std::string_view pattern);
  Status AddRequest(std::string_view pattern);
  Status AddWord(Request& request, std::string_view word);

  // For each pattern, a request for each size of its filler.
  std::vector<std::vector<Request>> requests_;
  uint64_t key_count_ = 0;
  bool in_order_ = false;
  uint64_t made_ = 0;
  size_t turn_ = 0;
  Random random_{1};
};

}  // namespace redoubt
