file(GLOB group_sources CONFIGURE_DEPENDS ../group/*.cc)
redoubt_layer(replication USES persistence psync group SOURCES ${group_sources})
redoubt_unite(redoubt_replication ${group_sources})
