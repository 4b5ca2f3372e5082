find_package(fmt REQUIRED GLOBAL)
find_package(spdlog REQUIRED)
find_package(FastFloat REQUIRED)
pkg_check_modules(uring REQUIRED IMPORTED_TARGET liburing)

redoubt_layer(common
  PUBLIC fmt::fmt Threads::Threads
  PRIVATE spdlog::spdlog FastFloat::fast_float PkgConfig::uring)
set_source_files_properties(version.cc PROPERTIES
  COMPILE_DEFINITIONS REDOUBT_VERSION="${PROJECT_VERSION}")
