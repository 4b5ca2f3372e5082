# A group of three nodes and three sentinels, with a proxy in front.
#
#   export REDOUBT_PASSWORD=secret
#   docker compose up -d
#   docker compose exec sentinel1 redoubtctl status
#
# Applications connect to proxy:6379, or from the host to 127.0.0.1:7000. Those that use Sentinel
# can also ask sentinel1, sentinel2 or sentinel3, on port 26379, for the master of "mymaster".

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
    --group, mymaster,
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
    # node1 is only the first master. After that, the sentinels remember which node is master.
    --sentinel, monitor, mymaster, node1, "6379", "2",
    --sentinel, durability, mymaster, sync,
    --metrics-port, "9121",
    --sentinel, auth-pass, mymaster, *password,
    --requirepass, *password,
  ]

services:
  sentinel1:
    <<: *sentinel
    command: --sentinel announce-ip sentinel1
    volumes: ["sentinel1:/data"]
    # This builds the image that all the services use, if it is missing.
    build:
      context: ..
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
  node1:
    <<: *node
    command: --replica-announce-ip node1
    volumes: ["node1:/data"]
  node2:
    <<: *node
    command: --replica-announce-ip node2
    volumes: ["node2:/data"]
  node3:
    <<: *node
    command: --replica-announce-ip node3
    volumes: ["node3:/data"]
  proxy:
    <<: *server
    command: [
      redoubt-proxy,
      --group, mymaster,
      --sentinels, "sentinel1:26379", "sentinel2:26379", "sentinel3:26379",
      --announce-ip, proxy,
      --metrics-port, "9121",
      --sentinel-pass, *password,
    ]
    ports: ["127.0.0.1:${REDOUBT_PORT:-7000}:6379"]

volumes:
  sentinel1:
  sentinel2:
  sentinel3:
  node1:
  node2:
  node3:
