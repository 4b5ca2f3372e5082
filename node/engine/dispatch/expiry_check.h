#pragma once

#include "node/engine/dispatch/dispatcher.h"

namespace redoubt {

// Whether the request might find a key or a hash field that has expired and is still stored.
//
// While writes are paused, a master cannot tell its replicas to delete such a key. If it told a
// client that the key is gone, a successor with a slower clock would show the key again. So a
// master that promises otherwise lets these requests wait for the end of the pause.
bool MayFindExpiredKey(Keyspace& keyspace, const Request& request);

}  // namespace redoubt
