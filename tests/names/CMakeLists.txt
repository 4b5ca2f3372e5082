add_library(fake-names MODULE fake_names.cc)
set_target_properties(fake-names PROPERTIES
  PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
target_compile_options(fake-names PRIVATE -fno-sanitize=all)
target_link_options(fake-names PRIVATE -fno-sanitize=all)
