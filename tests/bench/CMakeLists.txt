pkg_check_modules(uring REQUIRED IMPORTED_TARGET liburing)

add_executable(redoubt-load links.cc load.cc workload.cc)
target_compile_options(redoubt-load PRIVATE -O2)
target_link_libraries(redoubt-load PRIVATE redoubt_common PkgConfig::uring)
