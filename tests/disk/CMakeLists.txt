add_library(unreliable-disk MODULE unreliable_disk.cc)
set_target_properties(unreliable-disk PROPERTIES
  PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
target_compile_options(unreliable-disk PRIVATE -fno-sanitize=all)
target_link_options(unreliable-disk PRIVATE -fno-sanitize=all)
