find_package(OpenSSL REQUIRED)

# The C++ build of Lua raises errors as exceptions, so our destructors run. pkg-config would bring
# in the C build with cjson and bitop, hence the names.
find_path(LUA_INCLUDE_DIR lua.hpp PATH_SUFFIXES lua5.1 REQUIRED)
find_library(LUA_LIBRARY liblua5.1-c++.a REQUIRED)
find_library(LUA_CJSON_LIBRARY liblua5.1-cjson.a REQUIRED)
find_library(LUA_BITOP_LIBRARY liblua5.1-bitop.a REQUIRED)

redoubt_layer(lua USES common
              PRIVATE ${LUA_CJSON_LIBRARY} ${LUA_BITOP_LIBRARY} ${LUA_LIBRARY} OpenSSL::Crypto)
target_include_directories(redoubt_lua SYSTEM PRIVATE ${LUA_INCLUDE_DIR})

# See string_table.h for the first, which is luaS_newlstr, and json_library.cc for the others.
foreach(symbol _Z12luaS_newlstrP9lua_StatePKcm strbuf_new strbuf_free)
  target_link_options(redoubt_lua INTERFACE LINKER:--wrap=${symbol})
endforeach()
