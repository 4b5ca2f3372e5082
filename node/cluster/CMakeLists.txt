redoubt_layer(cluster USES pubsub replication)
