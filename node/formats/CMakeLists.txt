pkg_check_modules(isal REQUIRED IMPORTED_TARGET GLOBAL libisal)

redoubt_layer(formats USES keyspace PRIVATE PkgConfig::isal PkgConfig::lzf)
