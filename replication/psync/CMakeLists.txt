redoubt_layer(psync USES agent)
