"""A trained policy as a plug-in's scheme."""

import re
from collections.abc import Callable, Iterable

from numpy.typing import ArrayLike

from bs_agent.schedulers import BaseStationScheduler
from cogrelay.rl.spaces import Features, factors_of, features_of
from cogrelay.rl.steering import SteeredBaseStation, SteeredRelay
from cogrelay.schemes.table import BUILT_IN
from common.arrays import Floats
from common.errors import InputError
from common.protocol.messages import BS, relay_name, relay_number
from common.scheduling.scheme import Scheme
from common.scheduling.view import View
from rs_agent.schedulers import RelayScheduler

_BASES = {  # those that a plug-in's Scheme can express
    name: Scheme(bs=scheme.bs, relay=scheme.relay, buffers=scheme.buffers)
    for name, scheme in BUILT_IN.items()
    if scheme.uses_relays and not scheme.is_centralized
}


def as_scheme(
    policy: Callable[[Features], ArrayLike], node: str | Iterable[str] = "rs1", *, base: str | Scheme = "decentralized"
) -> Scheme:
    """A scheme in which `policy(observation)` gives the actions of `node`, or of each of several, as in "Cell-v0".

    `base` is the scheme that the environment's scenario had: a built-in one's name, or a `Scheme`.
    """
    if not callable(policy):
        raise InputError(f"policy = {policy!r}: wanted a function from an observation to an action")
    clusters = {_cluster_of(name) for name in ([node] if isinstance(node, str | int) else node)}
    if not clusters:
        raise InputError('node is empty: wanted "bs", or "rs1", "rs2", ...')
    own = _BASES.get(base) if isinstance(base, str) else base
    if not isinstance(own, Scheme):
        raise InputError(f"base = {base!r}: wanted a cogrelay.Scheme, or one of {', '.join(_BASES)}")
    bs, relay = own.bs or BaseStationScheduler, own.relay or RelayScheduler

    def steer(view: View) -> Floats | None:
        if view.cluster == 0 and max(clusters) > view.relays:  # else the base scheme would pass for the policy
            raise InputError(f"the policy is for {relay_name(max(clusters))}, but cell.relays = {view.relays}")
        return factors_of(policy(features_of(view)), view.users) if view.cluster in clusters else None

    return Scheme(
        bs=lambda: SteeredBaseStation(bs(), steer), relay=lambda: SteeredRelay(relay(), steer), buffers=own.buffers
    )


def _cluster_of(node: object) -> int:
    if not isinstance(node, str) or not re.fullmatch(f"{BS}|rs[1-9][0-9]*", node):
        raise InputError(f'node = {node!r}: wanted "bs", or "rs1", "rs2", ...')
    return 0 if node == BS else relay_number(node)
