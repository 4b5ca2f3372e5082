add_subdirectory(protocol)
add_subdirectory(server)
add_subdirectory(proxy)
