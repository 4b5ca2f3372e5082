redoubt_layer(server USES commands persistence scripting replication transport)

add_executable(redoubt-node main.cc)
target_link_libraries(redoubt-node PRIVATE redoubt_server)

# The sanitizers bring their own allocators.
if(NOT REDOUBT_SANITIZE)
  pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET jemalloc)
  target_link_libraries(redoubt_server PUBLIC PkgConfig::jemalloc)
endif()
