redoubt_layer(proxy USES rpc)

add_executable(redoubt-proxy main.cc)
target_link_libraries(redoubt-proxy PRIVATE redoubt_proxy)
