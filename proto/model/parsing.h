// From what operators type, in config files, commands and redoubtctl, to protocol messages.
#pragma once

#include <span>
#include <string_view>

#include "common/result.h"
#include "proto/messages.pb.h"

namespace redoubt {

// Fit to name a group, a host or a node in messages and events: 1 to 255 bytes of UTF-8, without
// spaces or control characters.
bool IsPlainName(std::string_view text);

// From 1 to 65535.
Result<uint32_t> ParsePort(std::string_view text);

// "host:port", "[::1]:port" or either with "@control-port". With a `default_port`, "host" too.
Result<v1::Address> ParseAddress(std::string_view text, uint32_t default_port = 0);
// `port` is "6379" or "6379@11379".
Result<v1::Address> ParseAddress(std::string_view host, std::string_view port);

// The settings of a group, as `SENTINEL SET` names them.
std::span<const std::string_view> SettingNames();
bool IsSettingName(std::string_view name);
// `name` is one of those. An error says what the value should be, and never repeats it.
Status ParseSetting(std::string_view name, std::string_view value, v1::Command::Set& change);

}  // namespace redoubt
