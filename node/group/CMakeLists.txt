redoubt_layer(group USES replication)
