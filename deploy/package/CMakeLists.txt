# What `cmake --install` installs, and how `cpack -G DEB` wraps it.

if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT)
  set_property(CACHE CMAKE_INSTALL_PREFIX PROPERTY VALUE /usr)
endif()

install(TARGETS redoubt-node redoubt-sentinel redoubt-proxy redoubtctl DESTINATION bin)
# They import each other as "proto/NAME.proto".
file(GLOB definitions CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/proto/*.proto)
install(FILES ${definitions} DESTINATION share/redoubt/proto)
install(FILES sysusers.conf DESTINATION lib/sysusers.d RENAME redoubt.conf)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION share/doc/redoubt RENAME copyright)
# The notices of what is compiled into the programs.
foreach(library liblua5.1-0-dev lua-bitop-dev lua-cjson-dev libasio-dev libcli11-dev
                libfast-float-dev)
  install(FILES /usr/share/doc/${library}/copyright DESTINATION share/doc/redoubt
          RENAME copyright.${library} OPTIONAL)
endforeach()
install(FILES ${PROJECT_SOURCE_DIR}/README.md DESTINATION share/doc/redoubt)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs DESTINATION share/doc/redoubt)
install(CODE "set(scratch [[${CMAKE_CURRENT_BINARY_DIR}]])")
install(SCRIPT InstallServices.cmake)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The Redoubt authors")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "Redis-compatible in-memory store with safe failover")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "Redoubt takes the place of Redis and Redis Sentinel, with the same clients
and config files. This package has the node, the sentinel, the proxy and
redoubtctl.")
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS passwd)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS redis-tools)
file(GLOB CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA CONFIGURE_DEPENDS debian/*)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_STRIP_FILES ON)
# The units must name the final prefix, not the staging folder.
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
include(CPack)
