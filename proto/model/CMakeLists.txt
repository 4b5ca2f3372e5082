find_package(Protobuf REQUIRED GLOBAL)
pkg_check_modules(isal REQUIRED IMPORTED_TARGET GLOBAL libisal)

# Generated code is included as "proto/x.pb.h". It is not ours to warn about.
set(generated_root ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${generated_root})
file(GLOB definitions CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/proto/*.proto)
set(generated)
foreach(definition IN LISTS definitions)
  cmake_path(GET definition STEM stem)
  set(outputs ${generated_root}/proto/${stem}.pb.cc ${generated_root}/proto/${stem}.pb.h)
  add_custom_command(
    OUTPUT ${outputs}
    COMMAND protobuf::protoc -I${PROJECT_SOURCE_DIR} --cpp_out=${generated_root} ${definition}
    DEPENDS ${definitions})
  list(APPEND generated ${outputs})
endforeach()
set_source_files_properties(${generated} PROPERTIES COMPILE_OPTIONS -w)

redoubt_layer(model USES common PUBLIC protobuf::libprotobuf PRIVATE PkgConfig::isal
  SOURCES ${generated})
target_include_directories(redoubt_model SYSTEM PUBLIC ${generated_root})
# The simulator links its own definition in the place of this file's.
set_source_files_properties(safety_rules.cc PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
