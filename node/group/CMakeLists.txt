# This folder and node/replication include each other, so they are one library.
add_library(redoubt_group INTERFACE)
set_target_properties(redoubt_group PROPERTIES REDOUBT_FOLDERS node/group)
