add_library(odd-kernel MODULE odd_kernel.cc)
set_target_properties(odd-kernel PROPERTIES
  PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
target_compile_options(odd-kernel PRIVATE -fno-sanitize=all)
target_link_options(odd-kernel PRIVATE -fno-sanitize=all)
