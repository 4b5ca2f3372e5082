// The compact encodings of older RDB files. They are only read, and checked in full.
#pragma once

#include <string_view>

#include "common/result.h"
#include "node/structures/listpack.h"

namespace redoubt {

// Lists, hashes and sorted sets up to Redis 6.2.
Result<Listpack> ListpackFromZiplist(std::string_view bytes);
// Hashes up to Redis 2.4. The result is field, value, field, value.
Result<Listpack> ListpackFromZipmap(std::string_view bytes);

}  // namespace redoubt
