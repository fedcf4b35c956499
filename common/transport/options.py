"""The command-line options that all nodes share."""

from dataclasses import dataclass

from common.system.interruption import Interruption
from common.transport.access import Credentials


@dataclass(frozen=True)
class Listen:
    """Where to listen. `descriptor` is a socket that the launcher has already bound to that address."""

    address: str
    descriptor: int | None = None


@dataclass(frozen=True)
class NodeOptions:
    keys: Credentials | None
    wait_s: float  # how long to wait for a peer to connect, or to connect again
    interruption: Interruption
