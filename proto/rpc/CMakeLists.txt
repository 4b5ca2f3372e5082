# Debian's CMake package for gRPC insists on plugins for every language, so ask pkg-config.
pkg_check_modules(grpc REQUIRED IMPORTED_TARGET GLOBAL grpc++)
pkg_check_modules(nghttp2 REQUIRED IMPORTED_TARGET GLOBAL libnghttp2)

redoubt_layer(rpc USES model PRIVATE PkgConfig::grpc PkgConfig::nghttp2)
