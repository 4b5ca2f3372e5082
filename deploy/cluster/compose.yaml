# A cluster of three shards, each a master and a replica, with three sentinels.
#
#   export REDOUBT_PASSWORD=secret
#   docker compose up -d
#   docker compose exec sentinel1 redoubtctl status
#   docker compose exec node1a redis-cli -c set greeting hello
#
# Redis Cluster clients on the same network begin at any node, on port 6379.

x-server: &server
  image: ${REDOUBT_IMAGE:-redoubt}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges]
  # The name of a stopped container must not go to outside DNS, which may name an unrelated host.
  dns: 127.0.0.1
  dns_opt: ["timeout:1", "attempts:1"]
  # For redoubtctl and redis-cli.
  environment:
    REDOUBT_PASSWORD: &password ${REDOUBT_PASSWORD:?choose a password}
    REDISCLI_AUTH: *password

# `entrypoint` has the arguments that all share, and each service's `command` adds its own.
x-node: &node
  <<: *server
  entrypoint: [
    redoubt-node,
    --cluster-enabled, "yes",
    --sentinels, "sentinel1:26379", "sentinel2:26379", "sentinel3:26379",
    --appendonly, "yes",
    --metrics-port, "9121",
    --requirepass, *password,
  ]
  # The sentinels must stop last, because a master needs them to hand over before it stops.
  depends_on: [sentinel1, sentinel2, sentinel3]
  stop_grace_period: 1m

x-sentinel: &sentinel
  <<: *server
  entrypoint: [
    redoubt-sentinel,
    --sentinel, peers, "sentinel1:26379", "sentinel2:26379", "sentinel3:26379",
    # These are only the first masters. After that, the sentinels remember which nodes are masters.
    --sentinel, monitor, shard1, node1a, "6379", "2",
    --sentinel, monitor, shard2, node2a, "6379", "2",
    --sentinel, monitor, shard3, node3a, "6379", "2",
    --sentinel, durability, shard1, sync,
    --sentinel, durability, shard2, sync,
    --sentinel, durability, shard3, sync,
    --metrics-port, "9121",
    --sentinel, auth-pass, shard1, *password,
    --sentinel, auth-pass, shard2, *password,
    --sentinel, auth-pass, shard3, *password,
    --requirepass, *password,
  ]

services:
  sentinel1:
    <<: *sentinel
    command: --sentinel announce-ip sentinel1
    volumes: ["sentinel1:/data"]
    # This builds the image that all services use, if it is missing.
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
      args:
        BASE: ${REDOUBT_BASE:-debian:12-slim}
  sentinel2:
    <<: *sentinel
    command: --sentinel announce-ip sentinel2
    volumes: ["sentinel2:/data"]
  sentinel3:
    <<: *sentinel
    command: --sentinel announce-ip sentinel3
    volumes: ["sentinel3:/data"]
  node1a:
    <<: *node
    command: --group shard1 --replica-announce-ip node1a
    volumes: ["node1a:/data"]
  node1b:
    <<: *node
    command: --group shard1 --replica-announce-ip node1b
    volumes: ["node1b:/data"]
  node2a:
    <<: *node
    command: --group shard2 --replica-announce-ip node2a
    volumes: ["node2a:/data"]
  node2b:
    <<: *node
    command: --group shard2 --replica-announce-ip node2b
    volumes: ["node2b:/data"]
  node3a:
    <<: *node
    command: --group shard3 --replica-announce-ip node3a
    volumes: ["node3a:/data"]
  node3b:
    <<: *node
    command: --group shard3 --replica-announce-ip node3b
    volumes: ["node3b:/data"]
  # This service assigns the slots to the shards and exits. If the cluster exists, it changes nothing.
  create:
    <<: *server
    command: redoubtctl --sentinel sentinel1,sentinel2,sentinel3 cluster create shard1 shard2 shard3
    depends_on: [node1a, node1b, node2a, node2b, node3a, node3b]
    restart: "on-failure:5"
    healthcheck:
      disable: true

volumes:
  sentinel1:
  sentinel2:
  sentinel3:
  node1a:
  node1b:
  node2a:
  node2b:
  node3a:
  node3b:
