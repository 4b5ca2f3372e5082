redoubt_layer(replication USES persistence psync)
