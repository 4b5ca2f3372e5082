// The files in which nodes and sentinels keep their protocol state.
//
// A failover waits for several saves in a row, and replacing a file costs two commits of the file
// system's journal. So the file holds two copies, one in each half, which are overwritten in place:
//
//   TYPE FORMAT CRC-32 SERIAL LENGTH \n message \0...
//
// Invariant: while one half is being written, the other is whole and on disk.
#pragma once

#include <string>

#include "common/result.h"

namespace google::protobuf {
class MessageLite;
}

namespace redoubt {

// Leaves `state` alone if there is no such file. A damaged or newer one is an error.
Status ReadStateFile(const std::string& path, google::protobuf::MessageLite& state);

// Atomic, durable, and readable only by its owner.
Status WriteStateFile(const std::string& path, const google::protobuf::MessageLite& state);

}  // namespace redoubt
