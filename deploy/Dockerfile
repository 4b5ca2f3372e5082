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
# The ids are fixed, so that volumes keep their owner from one image to the next.
RUN groupadd --system --gid 999 redoubt \
 && useradd --system --uid 999 --gid 999 --home-dir /data redoubt \
 && install -d -o redoubt -g redoubt /data \
 && apt-get update -qq \
 && apt-get install -qq -y --no-install-recommends /tmp/redoubt.deb redis-tools >/dev/null \
 && rm -rf /tmp/redoubt.deb /var/cache/apt/* /var/lib/apt/lists/*

USER 999:999
WORKDIR /data
VOLUME /data
EXPOSE 6379 26379 9121
# A command of your own needs `--metrics-port 9121`, or this variable set to its port.
ENV REDOUBT_METRICS_PORT=9121
HEALTHCHECK --interval=5s --start-period=60s CMD redoubtctl probe "$REDOUBT_METRICS_PORT"
CMD ["redoubt-node", "--metrics-port", "9121"]
