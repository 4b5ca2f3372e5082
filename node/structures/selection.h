#pragma once

#include <cstddef>

#include "common/random.h"

namespace redoubt {

// Picks `wanted` of `total` items in one pass, every choice equally likely (Knuth's algorithm S).
class Selection {
 public:
  Selection(size_t wanted, size_t total, Random& random)
      : wanted_(wanted), left_(total), random_(random) {}

  // Asked once for each item in turn.
  bool TakeNext() {
    if (random_.Below(left_--) >= wanted_) return false;
    --wanted_;
    return true;
  }

 private:
  size_t wanted_;
  size_t left_;
  Random& random_;
};

}  // namespace redoubt
