"""A plug-in's schedulers as the nodes run them: on copies, with a time limit, and with their results checked."""

import copy
import functools
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from bs_agent.schedulers import BaseStationScheduler
from common.arrays import Floats
from common.errors import InputError, RunError
from common.scheduling.checks import checked_allocation, checked_copy, checked_curve
from common.scheduling.curve import Curve, empty_curve
from common.scheduling.scheme import Declaration, Scheme
from common.scheduling.view import View, copy_of
from common.solver.problem import Allocation, load_solver
from common.system.watchdog import call_guarded, call_limit_s
from rs_agent.schedulers import RelayScheduler

Checked = TypeVar("Checked")


class Instances(dict[str, Any]):
    """A run's instances of a plug-in's classes, by node.

    It is pickled as empty, so that a result can go to a process which lacks those classes.
    """

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return dict, ()


def declaration_of(name: str, scheme: Scheme) -> Declaration:
    return Declaration(
        name=name,
        summary="from a plug-in",
        bs=BaseStationScheduler if scheme.bs is None else functools.partial(GuardedBaseStation, scheme.bs),
        relay=RelayScheduler if scheme.relay is None else functools.partial(GuardedRelay, scheme.relay),
        buffers=bool(scheme.buffers),
        is_plugin=True,
    )


class Guarded:
    """An instance of a plug-in's class, whose methods are called under the watchdog."""

    def __init__(self, factory: Callable[[], Any], base: type) -> None:
        load_solver("subgradient")  # it may ask for either method, and must not be blamed for the compiler's time
        self._limit_s = call_limit_s()
        self._held = [call_guarded("the scheduler's constructor", factory, self._limit_s)]
        # Let go of it by name. Collected as part of a cycle, a file that it left open would lose its buffer.
        weakref.finalize(self, self._held.clear)
        if not isinstance(self.instance, base):
            raise RunError(f"{type(self.instance).__name__} must be a subclass of cogrelay.{base.__name__}")
        own = type(self.instance)
        methods = [name for name in vars(base) if not name.startswith("_")]
        if all(getattr(own, name) is getattr(base, name) for name in methods):  # else a typo runs the built-in scheme
            raise RunError(f"{own.__name__} overrides none of {', '.join(methods)}; is a method's name misspelt?")

    @property
    def instance(self) -> Any:
        return self._held[0]

    def call(self, method: str, check: Callable[[Any], Checked], *arguments: Any) -> Checked:
        """The method's result, passed through `check`, which raises InputError if it is unusable."""
        what = f"{type(self.instance).__name__}.{method}"
        result = call_guarded(what, functools.partial(getattr(self.instance, method), *arguments), self._limit_s)
        try:
            return check(result)
        except InputError as error:
            raise RunError(f"{what} returned something unusable: {error}") from None


class GuardedBaseStation(BaseStationScheduler):
    def __init__(self, factory: Callable[[], Any]) -> None:
        self.plugin = Guarded(factory, BaseStationScheduler)

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        check = functools.partial(checked_allocation, shape=view.value.shape)
        return self.plugin.call("phase_one", check, copy_of(view), copy.deepcopy(curves))

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        check = functools.partial(checked_copy, "the partition", shape=(len(rate), curve.bits.shape[1]))
        return self.plugin.call("partition", check, index, copy.deepcopy(curve), rate.copy())


class GuardedRelay(RelayScheduler):
    def __init__(self, factory: Callable[[], Any]) -> None:
        self.plugin = Guarded(factory, RelayScheduler)

    def report(self, view: View) -> Curve:
        if not view.users:
            return empty_curve(0)
        check = functools.partial(checked_curve, users=view.users, segments=view.segments)
        return self.plugin.call("report", check, copy_of(view))

    def phase_two(self, view: View, backlog: Floats) -> Allocation:
        check = functools.partial(checked_allocation, shape=view.value.shape)
        return self.plugin.call("phase_two", check, copy_of(view), backlog)
