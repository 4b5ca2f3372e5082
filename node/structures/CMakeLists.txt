pkg_check_modules(lzf REQUIRED IMPORTED_TARGET GLOBAL liblzf)

redoubt_layer(structures USES common PRIVATE PkgConfig::lzf)
