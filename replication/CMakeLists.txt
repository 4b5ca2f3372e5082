# The agent is a layer of its own, so that the simulator builds without the data plane or gRPC.
file(GLOB agent_sources CONFIGURE_DEPENDS control/*.cc)
set_source_files_properties(${agent_sources} PROPERTIES HEADER_FILE_ONLY ON)
add_subdirectory(control)

redoubt_layer(replication USES agent)
