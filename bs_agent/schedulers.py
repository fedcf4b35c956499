"""How the BS schedules phase one."""

from collections.abc import Sequence

import numpy as np

from bs_agent.partition import split_packets
from bs_agent.segments import flows_of
from common.arrays import Floats
from common.scheduling.curve import Curve
from common.scheduling.scheduler import Scheduler
from common.scheduling.view import View
from common.solver.checks import as_floats
from common.solver.problem import Allocation


class BaseStationScheduler(Scheduler):
    """The BS's part of the `decentralized` scheme. A plug-in subclasses it and overrides what it changes."""

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        """Subproblem 2: share the subchannels among the relays' curve segments and the direct users.

        `curves[i]` belongs to the BS's user i, which is relay i + 1. It is empty if there is no usable report.
        A segment's cap holds for all subchannels together.
        """
        flows = flows_of(view, curves)
        return view.solve(flows.value, flows.cap, user_of=flows.user_of)

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        """d [subchannel, user]: whose bits fill the packets of `rate` [subchannel] to the relay of `curves[index]`."""
        return split_packets(as_floats(curve.rate), as_floats(curve.bits), as_floats(rate), True)

    def report_from_bytes(self, view: View, index: int, payload: bytes, user_ids: tuple[int, ...]) -> Curve | None:
        """The curve of relay `index` + 1, from the bytes that its `report` returned.

        `user_ids` are the users that the relay had when it reported. This is called once for each report, in the first
        frame that may use it. The default returns None, which means that the scheduler has no coding of its own.
        """
        return None

    def grant_to_bytes(self, view: View, index: int, rate: Floats, partition: Floats) -> bytes | None:
        """The grant to relay `index` + 1 in the scheme's own coding, for the relay's `grant_from_bytes`.

        The default returns None, and `rate` [subchannel] and `partition` [subchannel, user] are then sent exactly.
        """
        return None


class WrappedBaseStation(BaseStationScheduler):
    """Passes every call on to another scheduler. A subclass overrides the calls that it changes."""

    def __init__(self, inner: BaseStationScheduler) -> None:
        self.inner = inner

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        return self.inner.phase_one(view, curves)

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        return self.inner.partition(index, curve, rate)

    def report_from_bytes(self, view: View, index: int, payload: bytes, user_ids: tuple[int, ...]) -> Curve | None:
        return self.inner.report_from_bytes(view, index, payload, user_ids)

    def grant_to_bytes(self, view: View, index: int, rate: Floats, partition: Floats) -> bytes | None:
        return self.inner.grant_to_bytes(view, index, rate, partition)


class OneSubchannelScheduler(BaseStationScheduler):
    """Lemma 1 with its premise, that a relay gets at most one subchannel. Its objective then equals the default's.

    The paper gives no rule for the choice. Here a relay that is given several subchannels keeps the one on which it
    expects to decode the most, and the problem is solved again, until no relay has two.
    """

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        flows = flows_of(view, curves)
        while True:
            allocation = view.solve(flows.value, flows.cap, user_of=flows.user_of)
            expected = (allocation.rate * view.idle_probability)[:, : view.relays]
            spread = np.flatnonzero(np.count_nonzero(expected, axis=0) > 1)
            if not spread.size:
                return allocation
            for relay in spread:
                others = np.arange(view.subchannels) != expected[:, relay].argmax()
                flows.value[others[:, None] & (flows.user_of == relay)] = 0.0


class LiteralScheduler(BaseStationScheduler):
    """Lemma 1's objective without its premise: a relay's whole curve counts again on each of its subchannels."""

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        flows = flows_of(view, curves)
        return view.solve(flows.value, np.tile(flows.cap, (view.subchannels, 1)), user_of=flows.user_of)

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        return split_packets(curve.rate, curve.bits, rate, False)
