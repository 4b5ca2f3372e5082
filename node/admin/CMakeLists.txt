redoubt_layer(admin USES formats memory)
