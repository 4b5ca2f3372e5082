// The files in which nodes and sentinels keep their protocol state: one line of text with the
// message's type, the format and a CRC-32, and then the message.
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
