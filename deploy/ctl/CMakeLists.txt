find_package(CLI11 REQUIRED)

redoubt_layer(ctl USES rpc formats psync engine lua)

add_executable(redoubtctl main.cc)
target_link_libraries(redoubtctl PRIVATE redoubt_ctl CLI11::CLI11)
# CLI11 is slow to optimize, and runs once.
target_compile_options(redoubtctl PRIVATE -O0)
