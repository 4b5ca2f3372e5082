redoubt_layer(persistence USES formats lua memory)
