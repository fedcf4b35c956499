"""How the BS schedules phase one."""

import functools
from collections.abc import Sequence

import numpy as np

from bs_agent.partition import split_packets
from bs_agent.segments import flows_of
from common.arrays import Floats
from common.scheduling.curve import Curve
from common.scheduling.view import View
from common.solver.problem import Allocation

_plain = functools.partial(np.array, dtype=float, order="C")


class BaseStationScheduler:
    """The BS's part of the `decentralized` scheme. A plug-in subclasses it and overrides what it changes."""

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        """Subproblem 2: share the subchannels among the relays' curve segments and the direct users.

        `curves[i]` belongs to the BS's user i, which is relay i + 1. It is empty if that relay has been silent.
        A segment's cap holds for all subchannels together.
        """
        flows = flows_of(view, curves)
        return view.solve(flows.value, flows.cap, user_of=flows.user_of)

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        """d [subchannel, user]: whose bits fill the packets of `rate` [subchannel] to the relay of `curves[index]`."""
        return split_packets(_plain(curve.rate), _plain(curve.bits), _plain(rate), True)


class LiteralScheduler(BaseStationScheduler):
    """Lemma 1's objective alone: a relay is credited its whole curve on every subchannel that it is given."""

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        flows = flows_of(view, curves)
        return view.solve(flows.value, np.tile(flows.cap, (view.subchannels, 1)), user_of=flows.user_of)

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        return split_packets(curve.rate, curve.bits, rate, False)
