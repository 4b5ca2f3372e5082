redoubt_layer(pubsub USES engine)
