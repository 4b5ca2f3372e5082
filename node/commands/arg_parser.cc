#include "node/commands/arg_parser.h"

#include <cmath>

#include "common/clock.h"

namespace redoubt {

void ArgParser::Fail(Status error) {
  if (status_.ok()) status_ = std::move(error);
  rest_ = {};
}

int64_t ArgParser::IntegerIn(int64_t min, int64_t max, ErrorText error) {
  const int64_t value = Integer(error.text.empty() ? errors::kNotInteger : error);
  if (value >= min && value <= max) return value;
  Fail(error.text.empty()
           ? Error("ERR value is out of range, value must between {} and {}", min, max)
           : error);
  return 0;
}

int64_t ArgParser::TimeoutInSeconds() {
  return CheckTimeout(std::ceil(LongDouble({"ERR timeout is not a float or out of range"}) * 1000));
}

int64_t ArgParser::TimeoutInMillis() {
  return CheckTimeout(Integer({"ERR timeout is not an integer or out of range"}));
}

int64_t ArgParser::CheckTimeout(long double millis) {
  if (millis < 0) {
    Fail(ErrorText{"ERR timeout is negative"});
  } else if (millis > INT64_MAX - WallMillis()) {
    Fail(ErrorText{"ERR timeout is out of range"});
  } else {
    return static_cast<int64_t>(millis);
  }
  return 0;
}

}  // namespace redoubt
