"""What a relay reports, and how it schedules phase two."""

import numpy as np

from common.arrays import Floats
from common.scheduling.curve import Curve, empty_curve
from common.scheduling.scheduler import Scheduler
from common.scheduling.view import View
from common.solver.checks import require_shape
from common.solver.problem import Allocation
from rs_agent import curves


class RelayScheduler(Scheduler):
    """A relay's part of the `decentralized` scheme. A plug-in subclasses it and overrides what it changes."""

    def report(self, view: View) -> Curve | bytes:
        """G** for this frame, with at most `view.segments` breakpoints. With buffers, it is the value of more bits.

        A subclass may return bytes instead, which the BS's `report_from_bytes` decodes.
        """
        if view.buffer_size is not None:
            return curves.buffer_curve(view, view.buffer_size)
        return curves.measured_curve(view)

    def phase_two(self, view: View, backlog: Floats) -> Allocation:
        """Subproblem 1: send each user at most `backlog` [user], the bits that the relay has for that user.

        It is called only in frames in which there are any. With buffers, the value of a bit rises as its buffer fills.
        """
        require_shape("backlog", backlog, (view.users,))
        if view.buffer_size is None:
            return view.solve(cap=backlog)
        return view.solve(view.value * np.minimum(backlog / view.buffer_size, 1.0), backlog)

    def grant_from_bytes(self, view: View, payload: bytes) -> tuple[Floats, Floats] | None:
        """The rates [subchannel] and the partition [subchannel, user], from the bytes of the BS's `grant_to_bytes`.

        No user's bits (rate times partition) may be more than the BS sent. The default returns None, which means that
        the scheduler has no coding of its own.
        """
        return None


class WrappedRelay(RelayScheduler):
    """Passes every call on to another scheduler. A subclass overrides the calls that it changes."""

    def __init__(self, inner: RelayScheduler) -> None:
        self.inner = inner

    def report(self, view: View) -> Curve | bytes:
        return self.inner.report(view)

    def phase_two(self, view: View, backlog: Floats) -> Allocation:
        return self.inner.phase_two(view, backlog)

    def grant_from_bytes(self, view: View, payload: bytes) -> tuple[Floats, Floats] | None:
        return self.inner.grant_from_bytes(view, payload)


class LemmaThreeScheduler(RelayScheduler):
    """Reports the one-segment curve of the paper's Lemma 3."""

    def report(self, view: View) -> Curve:
        return curves.lemma_three_curve(view)


class LemmaTwoScheduler(RelayScheduler):
    """Reports the curve of the paper's Lemma 2, which has a segment for each QoS class."""

    def report(self, view: View) -> Curve:
        return curves.lemma_two_curve(view)


class SequentialScheduler(RelayScheduler):
    """Our reading of separate and sequential allocation: the BS learns nothing of the second hop's channels."""

    def report(self, view: View) -> Curve:
        return curves.mean_weight_curve(view)


class MaxFadingScheduler(RelayScheduler):
    """Theorem 1's rule: each subchannel goes to the user with the largest |Ĥ|, with an equal part of the power."""

    def report(self, view: View) -> Curve:
        if not view.users:
            return empty_curve(0)
        return curves.one_segment(view, self.phase_two(view, view.backlog))

    def phase_two(self, view: View, backlog: Floats) -> Allocation:
        power = np.where(view.idle_probability.any(axis=1), view.power_budget / view.subchannels, 0.0)
        winners = np.where(view.backlog > 0.0, view.estimate, -1.0).argmax(axis=1)
        return curves.serve(view, winners, power, backlog)
