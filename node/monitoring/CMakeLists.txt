redoubt_layer(monitoring USES tracking rpc)
