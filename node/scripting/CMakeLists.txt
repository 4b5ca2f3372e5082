redoubt_layer(scripting USES persistence)
