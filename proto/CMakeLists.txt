# gRPC is a layer of its own, so that the state machines build and link without it.
add_subdirectory(model)
add_subdirectory(rpc)
