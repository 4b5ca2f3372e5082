// The files in which nodes and sentinels keep their protocol state.
//
// A failover waits for several saves in a row, and replacing a file costs two commits of the file
// system's journal. So the file holds two copies, one in each half, which are overwritten in place:
//
//   TYPE FORMAT CRC-32 SERIAL LENGTH FILE MOUNT \n message \0...
//
// FILE identifies the file that the copy was written to, by what no tool that copies files can
// preserve: its inode and its time of creation. MOUNT is the boot id, device and directory.
// Version 0.1 wrote neither, and ignores both.
//
// Invariant: while one half is being written, the other is whole and on disk.
#pragma once

#include <string>

#include "common/result.h"
#include "proto/model/protocol.h"

namespace redoubt {

// Leaves `state` alone if there is no such file. A damaged or newer one is an error.
// `origin` is of use only to a caller that has locked other processes out of the file.
Status ReadStateFile(const std::string& path, google::protobuf::MessageLite& state,
                     StateOrigin* origin = nullptr);

// Atomic, durable, and readable only by its owner.
Status WriteStateFile(const std::string& path, const google::protobuf::MessageLite& state);

}  // namespace redoubt
