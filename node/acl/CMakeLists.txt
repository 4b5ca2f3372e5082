redoubt_layer(acl USES monitoring)
