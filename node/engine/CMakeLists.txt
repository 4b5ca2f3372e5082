redoubt_layer(engine USES commands)
