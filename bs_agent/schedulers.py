"""How the BS schedules phase one."""

import copy
import functools
from collections.abc import Sequence

import numpy as np

from common.arrays import Floats
from common.curve import Curve
from common.errors import InputError
from common.kernels.segments import flows_of, merge_flows, split_packets
from common.plugins import Guarded
from common.returned import checked_allocation, checked_curve, exact_array
from common.schemes import Scheme
from common.solver import Allocation
from common.view import View

_NOTHING = np.zeros(0)
_plain = functools.partial(np.ascontiguousarray, dtype=float)


def _checked_curves(view: View, curves: Sequence[Curve]) -> list[Curve]:
    if len(curves) != view.relays:
        raise InputError(f"wanted {view.relays} curves, one for each relay, not {len(curves)}")
    sizes = view._sight.welcome.relay_users
    return [checked_curve(curve, users, view.segments) for curve, users in zip(curves, sizes, strict=True)]


class BaseStationScheduler:
    """The BS's part of the `decentralized` scheme. A plug-in subclasses it and overrides what it changes."""

    _pooled = True  # a segment's cap holds for all subchannels together

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        """Subproblem 2: share the subchannels among the relays' curve segments and the direct users.

        `curves[i]` belongs to the BS's user i, which is relay i + 1. It is empty if that relay has been silent.
        """
        if view is not view._sight.view:  # a plug-in's copy
            view, curves = view._sound(), _checked_curves(view, curves)
        value, gain, leak, cap, user_of = flows_of(
            np.concatenate([_NOTHING, *(curve.rate for curve in curves)]),
            np.concatenate([_NOTHING, *(curve.value for curve in curves)]),
            np.array([len(curve.rate) for curve in curves], np.int64),
            view.idle_probability,
            view.outage,
            view.value,
            view.safe_gain,
            view.leak,
            self._pooled,
        )
        flows = view._sight.solve(value, gain, leak, cap)
        merged = merge_flows(
            flows.share, flows.power, flows.rate, user_of, view.safe_gain, view.leak, *view._sight.limits
        )
        return Allocation(*merged)

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        """d [subchannel, user]: whose bits fill the packets of `rate` [subchannel] to the relay of `curves[index]`."""
        return split_packets(_plain(curve.rate), _plain(curve.bits), _plain(rate), self._pooled)


class LemmaOneScheduler(BaseStationScheduler):
    """Lemma 1 as written: a relay is credited its whole curve on every subchannel that it is given."""

    _pooled = False


class PluginScheduler(BaseStationScheduler):
    """A user's scheduler, called with a time limit and with its results checked."""

    def __init__(self, scheme: Scheme) -> None:
        self._plugin = Guarded(scheme.bs, BaseStationScheduler)

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        shape = view.value.shape
        allocation: Allocation = self._plugin.call(
            "phase_one", lambda got: checked_allocation(got, shape), view._sight.snapshot(), copy.deepcopy(curves)
        )
        return allocation

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        shape = (len(rate), curve.bits.shape[1])
        partition: Floats = self._plugin.call(
            "partition", lambda got: exact_array("the partition", got, shape), index, copy.deepcopy(curve), rate.copy()
        )
        return partition


def make_scheduler(name: str, scheme: Scheme) -> BaseStationScheduler:
    """The BS's part of a scheme. The baselines differ from the default only in what the BS is told."""
    if scheme.bs is not None:
        return PluginScheduler(scheme)
    return LemmaOneScheduler() if name in ("paper-pfs", "paper-qos") else BaseStationScheduler()
