#pragma once

#include <string>
#include <string_view>

namespace google::protobuf {
class Message;
}

namespace redoubt::ctl {

// In quotes.
std::string JsonString(std::string_view text);

// On one line, with the fields named as in the .proto file. Unlike in Protocol Buffers' own JSON,
// 64-bit integers are numbers, so that jq can compare them.
std::string ToJson(const google::protobuf::Message& message);

}  // namespace redoubt::ctl
