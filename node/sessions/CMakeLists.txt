find_package(OpenSSL REQUIRED)

redoubt_layer(sessions USES receipts replication PRIVATE OpenSSL::Crypto)
