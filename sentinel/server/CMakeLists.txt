find_package(OpenSSL REQUIRED)

redoubt_layer(sentinel_server USES sentinel transport PRIVATE OpenSSL::Crypto)

add_executable(redoubt-sentinel main.cc)
target_link_libraries(redoubt-sentinel PRIVATE redoubt_sentinel_server)
