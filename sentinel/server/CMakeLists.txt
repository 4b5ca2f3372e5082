redoubt_layer(sentinel_server USES sentinel rpc)

add_executable(redoubt-sentinel main.cc)
target_link_libraries(redoubt-sentinel PRIVATE redoubt_sentinel_server)
