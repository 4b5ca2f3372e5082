# The production state machines in a simulated world: seeded storms, and scenarios.
add_library(redoubt_sim STATIC
  cluster.cc data_plane.cc host.cc link.cc oracle.cc sim_node.cc sim_sentinel.cc
  slot_oracle.cc slot_plane.cc world.cc)
target_link_libraries(redoubt_sim PUBLIC redoubt_agent redoubt_sentinel)

# chaos.cc defines Enforced, so the linker leaves the production one in its archive.
add_executable(redoubt-sim main.cc chaos.cc faults.cc lasting_partition.cc scale.cc)
target_link_libraries(redoubt-sim PRIVATE redoubt_sim)
target_sources(redoubt-sim PRIVATE session_node.cc session_storm.cc)
target_link_libraries(redoubt-sim PRIVATE redoubt_receipts)
set_target_properties(redoubt-sim PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
add_test(NAME sim_seeds COMMAND redoubt-sim --seeds 1000)
add_test(NAME sim_reckless COMMAND redoubt-sim --reckless --seeds 300)
add_test(NAME sim_sharded COMMAND redoubt-sim --sharded --seeds 300)
add_test(NAME sim_sharded_reckless COMMAND redoubt-sim --sharded --reckless --seeds 100)
# Each stops at the first seed that breaks a promise.
foreach(rule incarnations-count pending-after-promotion add-after-ack discard-after-drop
        fence-refuses-old-epochs only-fence-skips-wait unreachable-is-not-gone
        copy-is-no-fence address-is-no-proof wait-outlives-winner restarted-may-be-stale
        copy-gets-new-id answer-after-save sync-awaits-master epoch-after-catch-up
        loading-until-linked hint-is-no-proof void-only-after-serving ran-within-lease
        laggard-counts-until-dropped)
  add_test(NAME sim_needs_${rule} COMMAND redoubt-sim --without ${rule} --seeds 30000)
endforeach()
foreach(rule failover-undoes-move import-reaches-replicas map-as-new-as-promotion
        only-record-ends-pause)
  add_test(NAME sim_needs_${rule} COMMAND redoubt-sim --sharded --without ${rule} --seeds 10000)
endforeach()
add_test(NAME sim_sessions COMMAND redoubt-sim --sessions --seeds 2000)
foreach(rule receipt-with-writes receipt-keeps-reads snapshot-replaces-receipts
        register-before-write unknown-is-no-guess lost-write-ends recover-own-generation
        older-generation-refused one-connection)
  add_test(NAME sim_needs_${rule} COMMAND redoubt-sim --sessions --without ${rule} --seeds 30000)
endforeach()

add_executable(sim_test
  ensemble_test.cc operations_test.cc promises_test.cc quick_test.cc scaling_test.cc
  sharding_test.cc story.cc unkind_test.cc
  verdict_test.cc)
target_link_libraries(sim_test PRIVATE redoubt_sim GTest::gmock_main)
target_compile_options(sim_test PRIVATE -O0)
set_target_properties(sim_test PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
add_test(NAME sim_stories COMMAND sim_test --gtest_brief=1)
