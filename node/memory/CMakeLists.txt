redoubt_layer(memory USES monitoring)

# The sanitizers bring their own allocators.
if(NOT REDOUBT_SANITIZE)
  pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET GLOBAL jemalloc)
  target_link_libraries(redoubt_memory PUBLIC PkgConfig::jemalloc)
endif()
