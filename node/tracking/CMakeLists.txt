redoubt_layer(tracking USES engine)
