find_package(fmt REQUIRED GLOBAL)
find_package(spdlog REQUIRED)
find_package(FastFloat REQUIRED)
find_package(OpenSSL REQUIRED)
pkg_check_modules(uring REQUIRED IMPORTED_TARGET liburing)
find_library(HTTP_PARSER http_parser REQUIRED)

redoubt_layer(common
  PUBLIC fmt::fmt Threads::Threads
  PRIVATE spdlog::spdlog FastFloat::fast_float PkgConfig::uring OpenSSL::SSL ${HTTP_PARSER})
set_source_files_properties(version.cc PROPERTIES
  COMPILE_DEFINITIONS REDOUBT_VERSION="${PROJECT_VERSION}")
