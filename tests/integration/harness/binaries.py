"""Where the programs are: ours in $REDOUBT_BIN, Redis and Valkey in $REDOUBT_PEERS."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]


class PeerMissing(Exception):
    pass


def redoubt_binary(name):
    path = Path(os.environ.get("REDOUBT_BIN", ROOT / "build" / "bin")).resolve() / name
    if not path.exists():
        raise FileNotFoundError(f"{path} is not built; REDOUBT_BIN names another folder")
    return path


def peer_binary(name):
    """`name` is a flavor and a tool, as in redis-cli. Flavors: redis (8), valkey and redis7."""
    peers = Path(os.environ.get("REDOUBT_PEERS", Path.home() / ".cache" / "redoubt" / "peers"))
    path = peers / "bin" / name
    if not path.exists():
        raise PeerMissing(f"{path} is missing; run tests/install-peers or set REDOUBT_PEERS")
    return path
