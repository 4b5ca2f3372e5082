# The production state machines in a simulated world: seeded storms, and scenarios.
add_library(redoubt_sim STATIC
  cluster.cc data_plane.cc host.cc link.cc oracle.cc sim_node.cc sim_sentinel.cc world.cc)
target_link_libraries(redoubt_sim PUBLIC redoubt_agent redoubt_sentinel)

# chaos.cc defines Enforced, so the linker leaves the production one in its archive.
add_executable(redoubt-sim main.cc chaos.cc)
target_link_libraries(redoubt-sim PRIVATE redoubt_sim)
set_target_properties(redoubt-sim PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
add_test(NAME sim_seeds COMMAND redoubt-sim --seeds 1000)
