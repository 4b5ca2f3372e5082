# Installs the sample configs and the systemd units. It runs at install time, when the prefix that
# the units must name is known.

cmake_path(ABSOLUTE_PATH CMAKE_INSTALL_PREFIX OUTPUT_VARIABLE prefix)
set(config_dir ${prefix}/etc/redoubt)
if(prefix MATCHES "^/usr(/local)?$")
  set(config_dir /etc/redoubt)
endif()
file(READ ${CMAKE_CURRENT_LIST_DIR}/sandbox.conf sandbox)
string(STRIP "${sandbox}" sandbox)

foreach(role node sentinel proxy)
  if(EXISTS $ENV{DESTDIR}${config_dir}/${role}.conf)
    message(STATUS "Keeping: $ENV{DESTDIR}${config_dir}/${role}.conf")
  else()
    file(INSTALL ${CMAKE_CURRENT_LIST_DIR}/${role}.conf DESTINATION ${config_dir})
  endif()
  set(unit redoubt-${role}.service)
  configure_file(${CMAKE_CURRENT_LIST_DIR}/${unit}.in ${scratch}/${unit} @ONLY)
  file(INSTALL ${scratch}/${unit} DESTINATION ${prefix}/lib/systemd/system)
endforeach()
