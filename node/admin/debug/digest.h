// Fingerprints of data, to tell whether two nodes hold the same.
//
// A digest depends on neither encodings nor the order of a hash table. It covers expiry times and
// consumer groups, but not the times at which a group's consumers were served.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

namespace redoubt {

class Entry;
class Keyspace;

class Digest {
 public:
  // The order of these calls matters.
  Digest& Then(std::string_view bytes);
  Digest& Then(uint64_t number);
  Digest& Then(const Digest& other);
  // The order of the calls to Include does not matter.
  void Include(const Digest& other);

  // Forty digits, all zero while nothing was added.
  std::string ToHex() const;

 private:
  std::array<uint64_t, 3> lanes_{};
};

// The digest of the value and its expiry time, without the key's name.
Digest DigestOf(const Entry& entry);
Digest DigestOf(const Keyspace& keyspace);

}  // namespace redoubt
