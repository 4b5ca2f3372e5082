redoubt_layer(commands USES keyspace)
