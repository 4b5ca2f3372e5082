// A function library, and how its source becomes one.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/clock.h"
#include "node/lua/interpreter.h"

namespace redoubt {

struct Library {
  struct Function {
    Program program;
    std::optional<std::string> description;
  };

  std::string name;
  std::string source;
  std::vector<Function> functions;
};

// Runs the source, which can do little but register its functions.
Result<Library> BuildLibrary(Interpreter& interpreter, std::string_view source,
                             Duration time_limit);

}  // namespace redoubt
