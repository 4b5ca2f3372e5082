# A group that clients on the host can use, for an application's own tests. It keeps no data.
#
#   docker compose up -d
#   redis-cli -p 7000 incr counter      # through the proxy
#   redis-cli -p 26379 sentinel get-master-addr-by-name mymaster
#   docker compose kill node1
#
# They all share the network of the `ports` container, so 127.0.0.1:6380 is the same node to the
# sentinels as it is to the host. Set REDOUBT_PASSWORD if the tests want a password.

x-server: &server
  image: ${REDOUBT_IMAGE:-redoubt}
  network_mode: service:ports

# `entrypoint` has the arguments that all share, and each service's `command` adds its own.
x-node: &node
  <<: *server
  entrypoint: [
    redoubt-node,
    --group, mymaster,
    --sentinels, "127.0.0.1:26379", "127.0.0.1:26380", "127.0.0.1:26381",
    --save, "",
    --protected-mode, "no",
    --requirepass, &password "${REDOUBT_PASSWORD:-}",
  ]
  depends_on: [sentinel1, sentinel2, sentinel3]

x-sentinel: &sentinel
  <<: *server
  entrypoint: [
    redoubt-sentinel,
    --sentinel, peers, "127.0.0.1:26379", "127.0.0.1:26380", "127.0.0.1:26381",
    --sentinel, monitor, mymaster, 127.0.0.1, "6379", "2",
    --sentinel, durability, mymaster, sync,
    --sentinel, auth-pass, mymaster, *password,
    --requirepass, *password,
  ]

services:
  ports:
    image: ${REDOUBT_IMAGE:-redoubt}
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
      args:
        BASE: ${REDOUBT_BASE:-debian:12-slim}
    command: sleep infinity
    init: true
    healthcheck:
      test: ["CMD", "true"]
    ports:
      - 127.0.0.1:7000:7000
      - 127.0.0.1:6379:6379
      - 127.0.0.1:6380:6380
      - 127.0.0.1:6381:6381
      - 127.0.0.1:26379:26379
      - 127.0.0.1:26380:26380
      - 127.0.0.1:26381:26381
  sentinel1:
    <<: *sentinel
    command: --port 26379 --metrics-port 9124
    environment: [REDOUBT_METRICS_PORT=9124]
  sentinel2:
    <<: *sentinel
    command: --port 26380 --metrics-port 9125
    environment: [REDOUBT_METRICS_PORT=9125]
  sentinel3:
    <<: *sentinel
    command: --port 26381 --metrics-port 9126
    environment: [REDOUBT_METRICS_PORT=9126]
  node1:
    <<: *node
    command: --port 6379 --metrics-port 9121
    environment: [REDOUBT_METRICS_PORT=9121]
  node2:
    <<: *node
    command: --port 6380 --metrics-port 9122
    environment: [REDOUBT_METRICS_PORT=9122]
  node3:
    <<: *node
    command: --port 6381 --metrics-port 9123
    environment: [REDOUBT_METRICS_PORT=9123]
  proxy:
    <<: *server
    command: [
      redoubt-proxy,
      --port, "7000",
      --group, mymaster,
      --sentinels, "127.0.0.1:26379", "127.0.0.1:26380", "127.0.0.1:26381",
      --protected-mode, "no",
      --metrics-port, "9127",
      --sentinel-pass, *password,
    ]
    environment: [REDOUBT_METRICS_PORT=9127]
