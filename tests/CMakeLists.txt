find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)

add_subdirectory(unit)
add_subdirectory(bench)
add_subdirectory(sim)
add_subdirectory(fuzz)
add_subdirectory(disk)
add_subdirectory(names)
