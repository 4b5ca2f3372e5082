redoubt_layer(cluster USES group pubsub)
