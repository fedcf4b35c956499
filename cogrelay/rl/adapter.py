"""Turns a trained policy into a plug-in's scheme."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from numpy.typing import ArrayLike

from bs_agent.schedulers import BaseStationScheduler
from cogrelay.rl.spaces import Features, factors_of, features_of
from cogrelay.rl.steering import Steer, SteeredBaseStation, SteeredRelay
from cogrelay.schemes.overrides import new_methods_of
from cogrelay.schemes.table import BUILT_IN
from common.arrays import Floats
from common.errors import InputError
from common.protocol.messages import BS, relay_name, relay_number
from common.scheduling.scheme import Scheme
from common.scheduling.view import View
from rs_agent.schedulers import RelayScheduler

_BASES = {  # the built-in schemes that a plug-in's Scheme can express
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
        if view.cluster == 0 and max(clusters) > view.relays:  # otherwise the policy would silently be unused
            raise InputError(f"the policy is for {relay_name(max(clusters))}, but cell.relays = {view.relays}")
        return factors_of(policy(features_of(view)), view.users) if view.cluster in clusters else None

    return Scheme(
        bs=lambda: _steered(SteeredBaseStation, bs(), steer),
        relay=lambda: _steered(SteeredRelay, relay(), steer),
        buffers=own.buffers,
    )


def _steered(wrapper: type, inner: object, steer: Steer) -> Any:
    """Wrap a scheduler. The wrapper's optional methods are hidden unless the scheduler has them too.

    A node treats a plug-in differently if it has such a method. For example, it sends the belief to the oracle.
    """
    unused = new_methods_of(wrapper, wrapper) - new_methods_of(type(inner), wrapper) - {"weights"}
    return type(wrapper.__name__, (wrapper,), dict.fromkeys(unused))(inner, steer)


def _cluster_of(node: object) -> int:
    if not isinstance(node, str) or not re.fullmatch(f"{BS}|rs[1-9][0-9]*", node):
        raise InputError(f'node = {node!r}: wanted "bs", or "rs1", "rs2", ...')
    return 0 if node == BS else relay_number(node)
