redoubt_layer(sentinel USES model)
