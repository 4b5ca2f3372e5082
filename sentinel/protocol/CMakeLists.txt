redoubt_layer(sentinel USES proto)
