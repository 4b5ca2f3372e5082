pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET GLOBAL libxxhash)

redoubt_layer(commands USES keyspace PRIVATE PkgConfig::xxhash)
