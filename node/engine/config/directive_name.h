// The name of a directive, checked by the compiler. A string literal converts to one only if the
// table has such a row and its type suits, so `config.Flag("apendonly")` and
// `config.Flag("maxmemory")` both fail to compile.
#pragma once

#include <cstddef>
#include <string_view>

#include "node/engine/config/directive_table.h"

namespace redoubt {

// These are never defined. The compiler names them in its message about a bad literal.
void NoDirectiveHasThisName();
void TheDirectiveHasAnotherType();

// With no types given, any directive will do.
template <Directive::Type... kTypes>
class TypedName {
 public:
  // NOLINTNEXTLINE(google-explicit-constructor): converting a literal is the point.
  consteval TypedName(const char* name) {
    const std::string_view wanted = name;
    for (const Directive& row : directive_table::kDirectives) {
      if (row.name == wanted) break;
      ++index_;
    }
    if (index_ == std::size(directive_table::kDirectives)) NoDirectiveHasThisName();
    if (sizeof...(kTypes) > 0 && ((directive_table::kDirectives[index_].type != kTypes) && ...))
      TheDirectiveHasAnotherType();
  }

  // A name of one type is also a name of any type.
  template <Directive::Type... kOthers>
  requires(sizeof...(kTypes) == 0)
      // NOLINTNEXTLINE(google-explicit-constructor): as above.
      constexpr TypedName(TypedName<kOthers...> other)
      : index_(other.index()) {}

  // For code that walks through the table, or looks a name up in it.
  explicit TypedName(const Directive& row) requires(sizeof...(kTypes) == 0)
      : index_(static_cast<size_t>(&row - AllDirectives().data())) {}

  // The position in AllDirectives().
  constexpr size_t index() const { return index_; }
  const Directive& directive() const { return AllDirectives()[index_]; }

 private:
  size_t index_ = 0;
};

using DirectiveName = TypedName<>;
using IntegerName = TypedName<Directive::Type::kInteger, Directive::Type::kMemory,
                              Directive::Type::kMemoryOrPercent, Directive::Type::kOctal>;
using FlagName = TypedName<Directive::Type::kFlag>;
using WordsName = TypedName<Directive::Type::kWords>;
using LinesName = TypedName<Directive::Type::kLines>;

}  // namespace redoubt
