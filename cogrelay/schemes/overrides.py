"""Which of the methods of protocol 3 a plug-in's class overrides.

A plug-in that was written before these methods existed may use their names for other things, and must run as before.
"""

import functools
import inspect
from collections.abc import Callable
from types import CodeType
from typing import Any

from bs_agent.schedulers import BaseStationScheduler, WrappedBaseStation
from common.scheduling.scheduler import Scheduler
from common.scheduling.scheme import Role, Scheme
from rs_agent.schedulers import RelayScheduler, WrappedRelay

MESSAGE_METHODS = frozenset({"report_from_bytes", "grant_to_bytes", "grant_from_bytes"})
_NEW_METHODS = MESSAGE_METHODS | {"weights", "fuse_sensing_bits"}
_OUR_CLASSES = (Scheduler, BaseStationScheduler, RelayScheduler, WrappedBaseStation, WrappedRelay)


def new_methods_of(plugin_class: type, base: type) -> frozenset[str]:
    """The new methods of `base` that the class defines as methods. An attribute of the same name does not count."""
    names = {name for name in _NEW_METHODS if hasattr(base, name) and _defines_method(plugin_class, name)}
    return frozenset(names - {"weights"} if has_weights_helper(plugin_class) else names)


def has_weights_helper(plugin_class: type) -> bool:
    """Whether `weights` is the class's own helper, because another of its methods uses that name.

    To call such a method as well would apply the weights twice.
    """
    members: list[Any] = [
        member
        for owner in plugin_class.__mro__
        if owner not in _OUR_CLASSES
        for name, member in vars(owner).items()
        if name != "weights" and (inspect.isroutine(member) or isinstance(member, property))
    ]
    functions = [inspect.unwrap(getattr(member, "fget", member)) for member in members]
    return _defines_method(plugin_class, "weights") and any(
        _uses_name(function.__code__, "weights") for function in functions if inspect.isfunction(function)
    )


def _defines_method(plugin_class: type, name: str) -> bool:
    owner = next((owner for owner in plugin_class.__mro__ if name in vars(owner)), Scheduler)
    return owner not in _OUR_CLASSES and callable(getattr(plugin_class, name)) and inspect.isroutine(vars(owner)[name])


def _uses_name(code: CodeType, name: str) -> bool:
    nested = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return name in code.co_names or any(_uses_name(inner, name) for inner in nested)


def least_protocol_of(scheme: Scheme) -> dict[Role, int]:
    """An older node would ignore a new method. Messages as bytes need protocol 3 at both ends."""
    bs, relay = _known_methods(scheme.bs, BaseStationScheduler), _known_methods(scheme.relay, RelayScheduler)
    packs = (bs | relay) & MESSAGE_METHODS
    return {"bs": 3 if bs or packs else 1, "relay": 3 if relay or packs else 2 if scheme.buffers else 1}


def _known_methods(factory: Callable[[], Any] | None, base: type) -> frozenset[str]:
    """The class that a plain function makes is not known until a node calls the function."""
    while isinstance(factory, functools.partial):
        factory = factory.func
    return new_methods_of(factory, base) if isinstance(factory, type) else frozenset()
