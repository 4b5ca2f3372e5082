// The loaded libraries, and their functions by name.
//
// Invariant: a change is made whole or not at all, and no two libraries have a function of the
// same name, in any case.
// Thread: the reactor's.
#pragma once

#include <span>
#include <string>
#include <unordered_map>
#include <vector>

#include "common/string_map.h"
#include "node/lua/library.h"

namespace redoubt {

class FunctionRegistry {
 public:
  // What becomes of the libraries that are there: all stay, those of the same name go, or all go.
  enum class Policy { kAppend, kReplace, kFlush };

  explicit FunctionRegistry(const int64_t& max_lua_bytes) : interpreter_(max_lua_bytes) {}

  // `time_limit` is for each library.
  Status Load(std::span<const std::string> sources, Policy policy, Duration time_limit);
  // False if there is no such library.
  bool Delete(std::string_view library);
  void Flush();

  // Null if there is none. Valid until the next change.
  const Program* Find(std::string_view function);
  const StringMap<Library>& libraries() const { return libraries_; }
  std::vector<std::string> Sources() const;
  size_t function_count() const { return by_name_.size(); }
  size_t source_bytes() const;
  size_t lua_bytes() const { return interpreter_.used_bytes(); }

 private:
  struct Place {
    const Library* library;
    const Program* program;
  };
  // By name in lower case.
  using Index = std::unordered_map<std::string, Place>;

  static Status AddToIndex(const Library& library, Index& index);

  Interpreter interpreter_;
  StringMap<Library> libraries_;
  Index by_name_;
  std::string lowered_;
};

}  // namespace redoubt
