"""What a scheme is: as a plug-in gives it, and as the nodes run it. See `cogrelay.schemes.table`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """A plug-in's scheme: a `BaseStationScheduler` subclass, a `RelayScheduler` subclass, or both.

    Each node makes its own instance. A part left out is that of the `decentralized` scheme. With `buffers`, relays
    keep the bits that they have not delivered, as in the `buffered` scheme.
    """

    bs: Callable[[], Any] | None = None
    relay: Callable[[], Any] | None = None
    buffers: bool = False


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """A whole scheme: what the BS runs, what a relay runs, and the rules that the oracle plays it by."""

    name: str
    summary: str
    bs: Callable[..., Any]
    relay: Callable[..., Any]
    uses_relays: bool = True  # else the BS serves everyone for the whole frame
    buffers: bool = False  # relays keep what they have not delivered
    trusts_estimates: bool = False  # φ = l|Ĥ|², whatever the error
    is_centralized: bool = False  # each relay is made with the BS's scheduler as its argument, so in one process
    is_plugin: bool = False  # it runs a user's code
    new_to: tuple[Literal["bs", "relay"], ...] = ()  # the roles in which a node of protocol 1 lacks it, or has it wrong


FindScheme = Callable[[str], Declaration]  # raises InputError for an unknown name
