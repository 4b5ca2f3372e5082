#!/bin/bash
# Takes a container's command as the Redis image does, and has the name that its entrypoint has.
set -eu

[[ ${1:-} != -* && ${1:-} != *.conf ]] || set -- redis-server "$@"

if [[ ${1:-} == redis-server && $EUID -eq 0 ]]; then
  find . ! -user redoubt -exec chown --no-dereference redoubt {} + || true
  exec setpriv --reuid redoubt --regid redoubt --clear-groups "$@"
fi
if [[ ${1:-} == redis-se* && ! -w . ]]; then
  echo "User $EUID cannot write to $PWD. Give it that folder, or start the container as root," \
    "as the Redis image is started." >&2
fi
exec "$@"
