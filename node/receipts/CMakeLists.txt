redoubt_layer(receipts USES keyspace)
# The simulator links its own definition in the place of this file's.
set_source_files_properties(session_rules.cc PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
