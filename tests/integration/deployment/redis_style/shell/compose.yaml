# Written for Redis: a shell command writes each sentinel's config.

x-replica: &replica
  image: redis:7.2
  command: redis-server --replicaof redis-master 6379
  depends_on: [redis-master]

x-sentinel: &sentinel
  image: redis:7.2
  command: >
    sh -c 'echo "port 26379" > /etc/sentinel.conf &&
    echo "sentinel monitor mymaster $$(getent hosts redis-master | cut -d" " -f1) 6379 2" >> /etc/sentinel.conf &&
    echo "sentinel down-after-milliseconds mymaster 2000" >> /etc/sentinel.conf &&
    echo "sentinel failover-timeout mymaster 10000" >> /etc/sentinel.conf &&
    redis-sentinel /etc/sentinel.conf'
  depends_on: [redis-master]

services:
  redis-master:
    image: redis:7.2
    command: redis-server --appendonly yes
  redis-replica1: *replica
  redis-replica2: *replica
  sentinel1: *sentinel
  sentinel2: *sentinel
  sentinel3:
    <<: *sentinel
    command:
      - bash
      - -c
      - |
        mkdir -p /etc/redis
        cat > /etc/redis/sentinel.conf <<END
        sentinel resolve-hostnames yes
        sentinel monitor mymaster redis-master 6379 2
        sentinel down-after-milliseconds mymaster 2000
        END
        exec redis-server /etc/redis/sentinel.conf --sentinel
