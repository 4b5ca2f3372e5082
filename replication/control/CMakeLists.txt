redoubt_layer(agent USES proto)
