"""Starts real processes on loopback and talks to them. For tests and benchmarks alike."""

from .binaries import PeerMissing, peer_binary, redoubt_binary
from .fleet import Fleet
from .ports import CONTROL_PORT_OFFSET, free_port
from .process import Process, Server
from .resp import NULL_ARRAY, Connection, Frame, Push, ReplyError, encode, pairs
from .waiting import DEADLINE, wait_until

__all__ = [
    "CONTROL_PORT_OFFSET", "Connection", "DEADLINE", "Fleet", "Frame", "NULL_ARRAY", "PeerMissing",
    "Process", "Push", "ReplyError", "Server", "encode", "free_port", "pairs", "peer_binary",
    "redoubt_binary", "wait_until",
]
