# The node, the sentinel, the proxy, redoubtctl and redis-cli. From the repository's root:
#
#   docker build -f deploy/Dockerfile -t redoubt .

# Any Debian 12 image.
ARG BASE=debian:12-slim

FROM $BASE AS build
COPY deploy/install-packages /src/deploy/
RUN /src/deploy/install-packages build
COPY . /src
WORKDIR /src
RUN cmake --preset release -DREDOUBT_TESTS=OFF \
 && cmake --build build --parallel "$(nproc)" --target package \
 && mv build/redoubt_*.deb /redoubt.deb

FROM $BASE
COPY --from=build /redoubt.deb /tmp/
# The ids are fixed, so that volumes keep their owner from one image to the next. They are also
# those of the Redis image's user.
RUN groupadd --system --gid 999 redoubt \
 && useradd --system --uid 999 --gid 999 --home-dir /data redoubt \
 && install -d -o redoubt -g redoubt /data \
 && apt-get update -qq \
 && apt-get install -qq -y --no-install-recommends /tmp/redoubt.deb redis-tools >/dev/null \
 && rm -rf /tmp/redoubt.deb /var/cache/apt/* /var/lib/apt/lists/*

# What compose files that were written for the Redis image expect: its commands, its user's name,
# and the places where their shell commands usually write a config.
COPY deploy/image/ /usr/local/bin/
RUN groupmod --non-unique --gid 999 redis \
 && usermod --non-unique --uid 999 --gid 999 --home /data redis \
 && install -d -o redoubt -g redoubt /etc/redis /usr/local/etc /usr/local/etc/redis /redis \
 && for file in /redis.conf /sentinel.conf /etc/redis.conf /etc/sentinel.conf /etc/redis-sentinel.conf; \
    do install -m 644 -o redoubt -g redoubt /dev/null "$file"; done

# With `root`, a container starts as the Redis image's does: it takes over /data, then drops to 999.
ARG START_AS=999:999
USER $START_AS
WORKDIR /data
VOLUME /data
EXPOSE 6379 11379 26379 31379 9121
# A command of your own needs `--metrics-port 9121`, or this variable set to its port. A server that
# was started by Redis's name need not have that port, and is healthy while it runs.
ENV REDOUBT_METRICS_PORT=9121
HEALTHCHECK --interval=5s --start-period=60s \
  CMD redoubtctl probe "$REDOUBT_METRICS_PORT" || pidof -q redis-server redis-sentinel
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["redis-server", "--metrics-port", "9121"]
