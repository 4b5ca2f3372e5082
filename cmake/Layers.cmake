# redoubt_unite(TARGET file...)
#
# Under CMAKE_UNITY_BUILD, each folder's files compile as one unit: several times quicker from
# scratch, and with inlining between them. So file-local names must be unique within a folder.
function(redoubt_unite target)
  foreach(path IN LISTS ARGN)
    cmake_path(ABSOLUTE_PATH path)
    cmake_path(GET path PARENT_PATH folder)
    cmake_path(GET folder FILENAME group)
    set_source_files_properties(${path} PROPERTIES UNITY_GROUP ${group})
  endforeach()
  set_target_properties(${target} PROPERTIES UNITY_BUILD_MODE GROUP)
  # GCC takes an included source file for a header.
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
endfunction()

# redoubt_layer(NAME [USES layer...] [PUBLIC lib...] [PRIVATE lib...] [SOURCES file...])
#
# Makes the library redoubt_NAME from every source below the current folder, except main.cc.
# Its files may include their own folder and the layers under USES, direct or not; any other
# project include fails the build, which is what keeps includes pointing one way.
function(redoubt_layer name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "USES;PUBLIC;PRIVATE;SOURCES")
  set(target redoubt_${name})
  file(GLOB_RECURSE files CONFIGURE_DEPENDS *.cc *.h)
  set(sources ${files})
  list(FILTER sources EXCLUDE REGEX "/main\\.cc$")
  file(RELATIVE_PATH allowed ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR})
  foreach(used IN LISTS arg_USES)
    get_target_property(inherited redoubt_${used} REDOUBT_FOLDERS)
    list(APPEND allowed ${inherited})
    list(APPEND arg_PUBLIC redoubt_${used})
  endforeach()
  list(REMOVE_DUPLICATES allowed)
  list(JOIN allowed "," allowed_text)

  set(stamp ${CMAKE_CURRENT_BINARY_DIR}/includes.checked)
  add_custom_command(
    OUTPUT ${stamp}
    COMMAND ${CMAKE_COMMAND} -DFOLDER=${CMAKE_CURRENT_SOURCE_DIR} -DALLOWED=${allowed_text}
            -DSTAMP=${stamp} -P ${PROJECT_SOURCE_DIR}/cmake/CheckIncludes.cmake
    DEPENDS ${files}
    COMMENT "Checking the includes of ${name}")

  add_library(${target} STATIC ${sources} ${arg_SOURCES} ${stamp})
  set_target_properties(${target} PROPERTIES REDOUBT_FOLDERS "${allowed}" LINKER_LANGUAGE CXX)
  redoubt_unite(${target} ${sources})
  target_include_directories(${target} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(${target} PUBLIC ${arg_PUBLIC} PRIVATE ${arg_PRIVATE})
endfunction()
