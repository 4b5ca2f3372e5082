#include "node/lua/lua_support.h"

#include <array>

namespace redoubt::lua {

bool Compile(lua_State* state, std::string_view source, const char* chunk_name) {
  struct Reader {
    std::array<std::string_view, 3> pieces;
    size_t next = 0;
  };
  // Bytecode is told by its first byte, so a space in front makes the parser see it as text.
  Reader reader{{" ", source, {}}};
  const auto read = [](lua_State*, void* data, size_t* size) {
    Reader& from = *static_cast<Reader*>(data);
    const std::string_view piece = from.pieces[from.next];
    if (!piece.empty()) ++from.next;
    *size = piece.size();
    return piece.data();
  };
  // The parser does not keep the name from being collected.
  lua_pushstring(state, chunk_name);
  const int failure = lua_load(state, read, &reader, chunk_name);
  lua_remove(state, -2);
  return failure == 0;
}

}  // namespace redoubt::lua
