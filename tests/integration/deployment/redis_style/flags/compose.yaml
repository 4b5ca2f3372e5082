# Written for Redis: flags on the command line. Redis Sentinel needs a file, so it gets an empty one.

x-sentinel: &sentinel
  image: redis:7.2
  command: >
    sh -c "touch /data/sentinel.conf && exec redis-server /data/sentinel.conf --sentinel
    --port 26379
    --sentinel resolve-hostnames yes
    --sentinel monitor mymaster redis-master 6379 2
    --sentinel down-after-milliseconds mymaster 2000"
  depends_on: [redis-master]

services:
  redis-master:
    image: redis:7.2
  redis-replica1:
    image: redis:7.2
    command: --replicaof redis-master 6379 --appendonly yes
    depends_on: [redis-master]
  redis-replica2:
    image: redis:7.2
    user: redis
    command: redis-server --slaveof redis-master 6379 --save 60 1
    depends_on: [redis-master]
  sentinel1: *sentinel
  sentinel2: *sentinel
  sentinel3: *sentinel
