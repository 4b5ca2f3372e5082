# Written for Redis: mounted configs, with a password.

x-replica: &replica
  image: redis:7.2
  command: /usr/local/etc/redis/redis.conf --replicaof redis-master 6379
  volumes: ["./redis.conf:/usr/local/etc/redis/redis.conf"]
  depends_on: [redis-master]

x-sentinel: &sentinel
  image: redis:7.2
  command: redis-sentinel /etc/redis/sentinel.conf
  volumes: ["./sentinel.conf:/etc/redis/sentinel.conf"]
  depends_on: [redis-master]

services:
  redis-master:
    image: redis:7.2
    command: ["redis-server", "/usr/local/etc/redis/redis.conf"]
    volumes: ["./redis.conf:/usr/local/etc/redis/redis.conf", "master:/data"]
    healthcheck:
      test: ["CMD", "redis-cli", "-a", "secret", "ping"]
  redis-replica1: *replica
  redis-replica2: *replica
  sentinel1: *sentinel
  sentinel2: *sentinel
  sentinel3:
    <<: *sentinel
    command: redis-server /etc/redis/sentinel.conf --sentinel

volumes:
  master:
