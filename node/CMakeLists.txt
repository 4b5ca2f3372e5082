# From the bottom up. Each folder names the ones that it may include.
foreach(folder structures keyspace receipts formats commands lua engine pubsub tracking monitoring memory
        acl persistence scripting replication sessions group cluster admin)
  add_subdirectory(${folder})
endforeach()

add_library(redoubt_node STATIC node.cc)
target_link_libraries(redoubt_node PUBLIC
  redoubt_acl redoubt_admin redoubt_cluster redoubt_scripting redoubt_sessions)

add_executable(redoubt-node main.cc)
target_link_libraries(redoubt-node PRIVATE redoubt_node)
