// Passes over a listpack that several kinds of collection share.
#pragma once

#include <cstddef>

#include "common/function_ref.h"
#include "node/structures/listpack.h"

namespace redoubt {

enum class ListEnd { kFront, kBack };

// Returns whether to go on.
using ElementVisitor = FunctionRef<bool(Element)>;

// Visits the elements in order from `from`, leaving out the first `skip`, which is at most size().
// Returns false if the visitor stopped it.
bool WalkListpack(const Listpack& pack, ListEnd from, size_t skip, ElementVisitor visit);

// Removes the `limit` matches nearest to `from`, and returns how many there were.
size_t RemoveFromListpack(Listpack& pack, Element unwanted, ListEnd from, size_t limit);

// Whether any two are equal among the first element and every `stride`th after it.
bool HasDuplicates(const Listpack& pack, size_t stride);

}  // namespace redoubt
