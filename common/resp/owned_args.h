#pragma once

#include <string_view>
#include <vector>

#include "common/resp/request_parser.h"

namespace redoubt {

// A copy of a request, for one that must outlast its turn. Moving it keeps its views valid.
class OwnedArgs {
 public:
  OwnedArgs() = default;
  explicit OwnedArgs(Args args) { Assign(args); }
  OwnedArgs(OwnedArgs&&) noexcept = default;
  OwnedArgs& operator=(OwnedArgs&&) noexcept = default;

  void Assign(Args args) {
    size_t total = 0;
    for (const std::string_view arg : args) total += arg.size();
    bytes_.resize(total);
    views_.clear();
    views_.reserve(args.size());
    char* at = bytes_.data();
    for (const std::string_view arg : args) {
      views_.emplace_back(at, arg.size());
      at += arg.copy(at, arg.size());
    }
  }

  Args args() const { return views_; }
  size_t MemoryUsage() const {
    return bytes_.capacity() + views_.capacity() * sizeof(std::string_view);
  }

 private:
  std::vector<char> bytes_;
  std::vector<std::string_view> views_;
};

}  // namespace redoubt
