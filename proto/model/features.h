// What a release can do that an earlier one cannot.
//
// A group is upgraded one process at a time, so something new may be used only once everyone who
// has to understand it does. Each node reports its features, and the record keeps them for each
// member, also while that member is down. Version 0.1 reports none.
#pragma once

#include <cstdint>
#include <initializer_list>

namespace redoubt {

// The numbers are bit positions in messages and files, so none may ever be changed or reused.
enum class Feature : uint8_t {
  kQuickFailover = 0,
  kProxySessions = 1,
  kHashFieldExpiry = 2,
};

class FeatureSet {
 public:
  constexpr FeatureSet() = default;
  constexpr explicit FeatureSet(uint64_t bits) : bits_(bits) {}
  static constexpr FeatureSet Of(std::initializer_list<Feature> features) {
    uint64_t bits = 0;
    for (const Feature feature : features) bits |= uint64_t{1} << static_cast<int>(feature);
    return FeatureSet(bits);
  }

  constexpr uint64_t bits() const { return bits_; }
  constexpr bool Has(Feature feature) const { return (bits_ & Of({feature}).bits_) != 0; }
  constexpr FeatureSet operator&(FeatureSet other) const { return FeatureSet(bits_ & other.bits_); }
  constexpr bool operator==(const FeatureSet&) const = default;

 private:
  uint64_t bits_ = 0;
};

// Those of this release.
inline constexpr FeatureSet kOwnFeatures =
    FeatureSet::Of({Feature::kQuickFailover, Feature::kProxySessions, Feature::kHashFieldExpiry});

}  // namespace redoubt
