"""A plug-in's schedulers as the nodes run them: on copies, with a time limit, and with their results checked."""

import copy
import functools
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from bs_agent.schedulers import BaseStationScheduler
from cogrelay.schemes.overrides import has_weights_helper, least_protocol_of, new_methods_of
from cogrelay.schemes.table import compact_bs, compact_relay
from cogrelay.schemes.unused_weights import ADVICE, changed_weights, is_default_result, serves_any
from common.arrays import Floats
from common.errors import InputError, RunError
from common.scheduling.checks import (
    checked_allocation,
    checked_belief,
    checked_copy,
    checked_curve,
    checked_grant,
    checked_payload,
    checked_report,
    checked_weights,
)
from common.scheduling.curve import Curve, empty_curve
from common.scheduling.scheduler import Scheduler
from common.scheduling.scheme import Scheme, SchemeSpec
from common.scheduling.view import View, copy_of
from common.solver.problem import Allocation, load_solver
from common.system.timeouts import call_limit_s
from common.system.watchdog import call_guarded
from rs_agent.schedulers import RelayScheduler

Checked = TypeVar("Checked")


class Instances(dict[str, Any]):
    """A run's instances of a plug-in's classes, by node.

    It is pickled as empty, so that a result can be sent to a process that does not have those classes.
    """

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return dict, ()


def spec_of(name: str, scheme: Scheme) -> SchemeSpec:
    return SchemeSpec(
        name=name,
        summary="from a plug-in",
        bs=BaseStationScheduler if scheme.bs is None else functools.partial(GuardedBaseStation, scheme.bs),
        relay=RelayScheduler if scheme.relay is None else functools.partial(GuardedRelay, scheme.relay),
        buffers=bool(scheme.buffers),
        is_plugin=True,
        compact_bs=compact_bs,
        compact_relay=compact_relay,
        least_protocol=least_protocol_of(scheme),
    )


class Guarded:
    """An instance of a plug-in's class, whose methods are called under the watchdog."""

    def __init__(self, factory: Callable[[], Any], base: type, decisions: tuple[str, ...]) -> None:
        """`decisions` are the methods that `base` has had in every release."""
        load_solver("subgradient")  # A plug-in may use either solver, and compiling must not count toward its limit.
        self._base, self._limit_s = base, call_limit_s()
        self._held = [call_guarded("the scheduler's constructor", factory, self._limit_s)]
        # Release the instance explicitly. If it were collected as part of a cycle, an open file would lose its buffer.
        weakref.finalize(self, self._held.clear)
        own = type(self.instance)
        if not isinstance(self.instance, base):
            raise RunError(f"{own.__name__} must be a subclass of cogrelay.{base.__name__}")
        self.new_methods = new_methods_of(own, base)
        self.warnings: list[str] = []  # The agent's core sends these to the oracle.
        self._weights_unchecked = {name for name in decisions if getattr(own, name) is not getattr(base, name)}
        if not self._weights_unchecked and not self.new_methods:  # Probably a method's name is misspelt.
            methods = ", ".join(name for name in dir(base) if not name.startswith("_"))
            if has_weights_helper(own):
                raise RunError(f"{own.__name__} uses its method weights as a helper, and overrides no other method")
            raise RunError(f"{own.__name__} overrides none of {methods}; is a method's name misspelt?")
        if has_weights_helper(own):
            self.warnings.append(
                f"{own.__name__} calls its own method weights, so cogrelay treats it as a helper and does not call it. "
                "To have it applied to every decision, read view.weight in the other methods instead"
            )

    @property
    def instance(self) -> Any:
        return self._held[0]

    def call(self, method: str, check: Callable[[Any], Checked], *arguments: Any) -> Checked:
        """The method's result, passed through `check`, which raises InputError if it is unusable."""
        return self._checked(method, check, self._run(method, *arguments))

    def decide(self, method: str, check: Callable[[Any], Checked], view: View, *arguments: Any) -> Checked:
        """As `call`, on copies of the arguments. It also warns if the method changes `view.weight` to no effect."""
        own_view = copy_of(view)
        result = self._run(method, own_view, *copy.deepcopy(arguments))
        checked = self._checked(method, check, result)
        changed = changed_weights(view, own_view) if method in self._weights_unchecked else None
        if changed is None or not serves_any(checked, changed):
            return checked
        self._weights_unchecked.remove(method)
        weight = weakref.ref(own_view.weight) if type(own_view.weight).__weakrefoffset__ else lambda: None
        del own_view
        if weight() is not None:  # The plug-in has kept the weights, and may use them in a later call.
            return checked
        if is_default_result(result, lambda each: getattr(self._base(), method)(each, *arguments), view):
            self._weights_unchecked.clear()
            self.warnings.append(f"a plug-in changes view.weight, which has no effect on its decisions. {ADVICE}")
        return checked

    def _run(self, method: str, *arguments: Any) -> Any:
        what = f"{type(self.instance).__name__}.{method}"
        return call_guarded(what, functools.partial(getattr(self.instance, method), *arguments), self._limit_s)

    def _checked(self, method: str, check: Callable[[Any], Checked], result: Any) -> Checked:
        try:
            return check(result)
        except InputError as error:
            raise RunError(f"{type(self.instance).__name__}.{method} returned something unusable: {error}") from None


class GuardedScheduler(Scheduler):
    plugin: Guarded

    def fuse_sensing_bits(self, view: View) -> Floats:
        if "fuse_sensing_bits" not in self.plugin.new_methods or not view.users:
            return view.primary_belief
        check = functools.partial(checked_belief, shape=view.primary_belief.shape)
        return self.plugin.call("fuse_sensing_bits", check, copy_of(view))

    def weights(self, view: View) -> Floats:
        if "weights" not in self.plugin.new_methods or not view.users:
            return view.weight
        check = functools.partial(checked_weights, users=view.users, relays=view.relays)
        return self.plugin.call("weights", check, copy_of(view))

    @property
    def pending_warnings(self) -> list[str]:
        return self.plugin.warnings


class GuardedBaseStation(GuardedScheduler, BaseStationScheduler):
    def __init__(self, factory: Callable[[], Any]) -> None:
        self.plugin = Guarded(factory, BaseStationScheduler, ("phase_one", "partition"))

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        check = functools.partial(checked_allocation, shape=view.value.shape)
        return self.plugin.decide("phase_one", check, view, curves)

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        check = functools.partial(checked_copy, "the partition", shape=(len(rate), curve.bits.shape[1]))
        return self.plugin.call("partition", check, index, copy.deepcopy(curve), rate.copy())

    def report_from_bytes(self, view: View, index: int, payload: bytes, user_ids: tuple[int, ...]) -> Curve | None:
        if "report_from_bytes" not in self.plugin.new_methods:
            return None
        check = functools.partial(checked_curve, users=len(user_ids))
        return self.plugin.call("report_from_bytes", check, copy_of(view), index, payload, user_ids)

    def grant_to_bytes(self, view: View, index: int, rate: Floats, partition: Floats) -> bytes | None:
        if "grant_to_bytes" not in self.plugin.new_methods:
            return None
        return self.plugin.call("grant_to_bytes", checked_payload, copy_of(view), index, rate.copy(), partition.copy())


class GuardedRelay(GuardedScheduler, RelayScheduler):
    def __init__(self, factory: Callable[[], Any]) -> None:
        self.plugin = Guarded(factory, RelayScheduler, ("report", "phase_two"))

    def report(self, view: View) -> Curve | bytes:
        if not view.users:
            return empty_curve(0)
        check = functools.partial(checked_report, users=view.users, segments=view.segments)
        return self.plugin.decide("report", check, view)

    def phase_two(self, view: View, backlog: Floats) -> Allocation:
        check = functools.partial(checked_allocation, shape=view.value.shape)
        return self.plugin.decide("phase_two", check, view, backlog)

    def grant_from_bytes(self, view: View, payload: bytes) -> tuple[Floats, Floats] | None:
        if "grant_from_bytes" not in self.plugin.new_methods:
            return None
        check = functools.partial(checked_grant, shape=view.value.shape)
        return self.plugin.call("grant_from_bytes", check, copy_of(view), payload)
