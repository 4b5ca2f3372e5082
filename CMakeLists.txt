cmake_minimum_required(VERSION 3.25)
project(redoubt VERSION 0.1.0 LANGUAGES C CXX)

option(REDOUBT_TESTS "Build the tests and benchmarks" ON)
set(REDOUBT_SANITIZE "" CACHE STRING "Sanitizers to build with, as -fsanitize takes them")

include(cmake/Toolchain.cmake)
include(cmake/Layers.cmake)

add_subdirectory(common)
add_subdirectory(proto)
add_subdirectory(replication)
add_subdirectory(node)
add_subdirectory(sentinel)
add_subdirectory(deploy/ctl)
if(REDOUBT_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
