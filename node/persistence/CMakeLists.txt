pkg_check_modules(isal REQUIRED IMPORTED_TARGET GLOBAL libisal)

redoubt_layer(persistence USES keyspace PRIVATE PkgConfig::isal PkgConfig::lzf)
