find_package(fmt REQUIRED GLOBAL)
find_package(spdlog REQUIRED)
find_package(FastFloat REQUIRED)
find_package(OpenSSL REQUIRED)
pkg_check_modules(uring REQUIRED IMPORTED_TARGET liburing)
find_package(Boost 1.81 CONFIG REQUIRED)

redoubt_layer(common
  PUBLIC fmt::fmt Threads::Threads
  PRIVATE spdlog::spdlog FastFloat::fast_float PkgConfig::uring OpenSSL::SSL Boost::headers)
# Beast is slow to compile, so it is kept out of the unit that changes with our own headers.
set_source_files_properties(monitoring/http_head.cc PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
set_source_files_properties(version.cc PROPERTIES
  COMPILE_DEFINITIONS REDOUBT_VERSION="${PROJECT_VERSION}")
