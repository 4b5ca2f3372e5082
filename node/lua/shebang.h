// The "#!lua ..." line that opens a library, and may open a script.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "common/result.h"

namespace redoubt {

struct ScriptFlags {
  enum Flag : uint8_t {
    kNoWrites = 1 << 0,
    kAllowOom = 1 << 1,
    kAllowStale = 1 << 2,
    kNoCluster = 1 << 3,
    kAllowCrossSlotKeys = 1 << 4,
  };
  // In the order of the bits.
  static constexpr std::array<std::string_view, 5> kNames = {
      "no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"};

  bool has(Flag flag) const { return (bits & flag) != 0; }
  // False if no flag has this name.
  bool Add(std::string_view name);

  // A script without a shebang promises nothing, so it is judged one command at a time.
  bool declared = false;
  uint8_t bits = 0;
};

Result<ScriptFlags> ReadScriptFlags(std::string_view source);
Result<std::string> ReadLibraryName(std::string_view source);
// It keeps the line break, so that errors name the right line.
std::string_view WithoutShebang(std::string_view source);

// Of a library or a function.
Status CheckName(std::string_view name);

}  // namespace redoubt
