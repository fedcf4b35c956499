"""A scheme as a plug-in defines it, and as the nodes run it. The built-in ones are in `cogrelay.schemes.table`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

Role = Literal["bs", "relay"]


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """A plug-in's scheme: a `BaseStationScheduler` subclass, a `RelayScheduler` subclass, or both.

    Each node makes its own instance. A part that is left out is taken from the `decentralized` scheme. With `buffers`,
    relays keep the bits that they have not delivered, as in the `buffered` scheme.
    """

    bs: Callable[[], Any] | None = None
    relay: Callable[[], Any] | None = None
    buffers: bool = False


@dataclass(frozen=True, kw_only=True)
class SchemeSpec:
    """A complete scheme: what the BS runs, what a relay runs, and the rules that the oracle applies."""

    name: str
    summary: str
    bs: Callable[..., Any]
    relay: Callable[..., Any]
    uses_relays: bool = True  # if not, the BS serves everyone for the whole frame
    buffers: bool = False  # relays keep what they have not delivered
    trusts_estimates: bool = False  # φ = l|Ĥ|², whatever the error
    is_centralized: bool = False  # it solves Problem 1, which needs a small cell and is too slow for sockets
    is_plugin: bool = False  # it runs a user's code
    # With compact coding, these wrap the two schedulers. They are None if the scheme's messages are always packed.
    compact_bs: Callable[[Any], Any] | None = None
    compact_relay: Callable[[Any], Any] | None = None
    # The oldest protocol version whose nodes run this scheme correctly, for each role.
    least_protocol: dict[Role, int] = field(default_factory=lambda: {"bs": 1, "relay": 1}, hash=False)


FindScheme = Callable[[str], SchemeSpec]  # raises InputError for an unknown name
