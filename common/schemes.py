"""The names of the built-in schemes, and what the oracle must know of each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

DEFAULT = "decentralized"
CENTRALIZED = "centralized"
NAIVE = "no-relay-naive"  # takes its estimates for the truth
WITHOUT_RELAYS = ("no-relay", NAIVE)
BUILT_IN = (DEFAULT, "paper-pfs", "paper-qos", "pfs-pooled", "max-fading", CENTRALIZED, "ssa", *WITHOUT_RELAYS)


def is_plugin(scheme: str) -> bool:
    """Whether a run of this scheme executes a user's code."""
    return scheme not in BUILT_IN


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """A plug-in's scheme: a `BaseStationScheduler` subclass, a `RelayScheduler` subclass, or both.

    Each node makes its own instance. A part left out is that of the `decentralized` scheme.
    """

    bs: Callable[[], Any] | None = None
    relay: Callable[[], Any] | None = None
