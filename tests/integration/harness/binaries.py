"""Where the programs are: ours in $REDOUBT_BIN, Redis and Valkey in $REDOUBT_PEERS."""

import os
import subprocess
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


def go_binary(module, directory):
    """Builds the Go program in the folder `module`, and puts it in `directory`."""
    path = directory / module.name
    subprocess.run(["go", "build", "-buildvcs=false", "-o", path], cwd=module, check=True)
    return path
