"""The names and addresses in a live run. An *end* is the core network, or a live mobile given by its id."""

from ipaddress import IPv4Address, IPv4Network
from pathlib import Path
from typing import Any

from msgspec import Struct

CORE = -1
SUBNET = IPv4Network("10.45.0.0/16")  # all runs can use the same subnet, because each has its own namespaces
DEVICE = "cell0"
DEVICE_PACKETS = 1000  # the most that a frame reads from a device, and the most that the kernel keeps for it
NAMESPACES = Path("/var/run/netns")  # where `ip` keeps them
LIVE = "live.json"


def address_of(end: int) -> IPv4Address:
    """10.45.0.1 for the core, and 10.45.1.12 for mobile 12."""
    return SUBNET[1 if end == CORE else 256 + end]


class Network(Struct, frozen=True):
    name: str
    mobiles: tuple[int, ...]

    @property
    def ends(self) -> tuple[int, ...]:
        return CORE, *self.mobiles

    def namespace_of(self, end: int) -> str:
        return f"{self.name}-{'core' if end == CORE else end}"

    def described(self) -> dict[str, Any]:
        """The contents of live.json."""
        ends = {str(end): {"namespace": self.namespace_of(end), "address": str(address_of(end))} for end in self.ends}
        return {"core": ends.pop(str(CORE)), "mobiles": ends}
