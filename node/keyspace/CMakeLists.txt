redoubt_layer(keyspace USES structures)
