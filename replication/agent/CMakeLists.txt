# The agent uses neither the data plane nor gRPC, so that the simulator builds without them.
redoubt_layer(agent USES model)
