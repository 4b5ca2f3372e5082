# Mistakes that the build must refuse. Each test passes when the refusal names the cause.
add_test(NAME build_refuses_upward_include COMMAND ${CMAKE_COMMAND}
  -DFOLDER=${PROJECT_SOURCE_DIR}/node/group -DSTAMP=unused
  "-DALLOWED=$<JOIN:$<TARGET_PROPERTY:redoubt_replication,REDOUBT_FOLDERS>,$<COMMA>>"
  -P ${PROJECT_SOURCE_DIR}/cmake/CheckIncludes.cmake)
set_tests_properties(build_refuses_upward_include PROPERTIES
  PASS_REGULAR_EXPRESSION "points[ \n]+the[ \n]+wrong[ \n]+way")

function(refuses_flag test name cause)
  set(source ${CMAKE_CURRENT_BINARY_DIR}/${test}.cc)
  file(WRITE ${source} "#include \"node/engine/config/config.h\"\n"
                       "bool Read(redoubt::Config& config) { return config.Flag(\"${name}\"); }\n")
  add_test(NAME build_refuses_${test}
    COMMAND ${CMAKE_CXX_COMPILER} -std=c++20 -fsyntax-only -I${PROJECT_SOURCE_DIR} ${source})
  set_tests_properties(build_refuses_${test} PROPERTIES PASS_REGULAR_EXPRESSION "error.*${cause}")
endfunction()
refuses_flag(misspelt_setting apendonly NoDirectiveHasThisName)
refuses_flag(mistyped_setting maxmemory TheDirectiveHasAnotherType)
