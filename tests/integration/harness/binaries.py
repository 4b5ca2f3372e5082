"""Where the programs are: ours in $REDOUBT_BIN, Redis and Valkey in $REDOUBT_PEERS."""

import os
import re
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
    """`name` is a flavor and a tool, as in redis-cli. Flavors: redis (8), redis7, valkey (8),
    valkey9."""
    peers = Path(os.environ.get("REDOUBT_PEERS", Path.home() / ".cache" / "redoubt" / "peers"))
    path = peers / "bin" / name
    if not path.exists():
        raise PeerMissing(f"{path} is missing; run tests/install-peers or set REDOUBT_PEERS")
    return path


def go_is_too_old_for(module):
    """Whether the machine's Go is older than the one that the module's go.mod names."""
    def version(text):
        return [int(number) for number in re.search(r"go ?(\d+)\.(\d+)", text).groups()]
    installed = subprocess.run(["go", "version"], cwd="/", capture_output=True, text=True,
                               check=True)
    return version(installed.stdout) < version((module / "go.mod").read_text())


def go_binary(module, directory):
    """Builds the Go program in the folder `module`, and puts it in `directory`."""
    path = directory / module.name
    subprocess.run(["go", "build", "-buildvcs=false", "-o", path], cwd=module, check=True)
    return path
