#pragma once

#include <string_view>

namespace redoubt {

class RespWriter;

// Writes a command's syntax (see command_syntax.h) as the "arguments" of COMMAND DOCS, from which
// redis-cli makes its hints.
void WriteArgumentDocs(RespWriter& reply, std::string_view syntax, size_t key_spec_count);

}  // namespace redoubt
