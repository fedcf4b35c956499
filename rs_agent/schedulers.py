"""What a relay reports, and how it schedules phase two."""

import numpy as np

from common.arrays import Floats
from common.scheduling.curve import Curve, empty_curve
from common.scheduling.view import View
from common.solver.checks import require_shape
from common.solver.problem import Allocation
from rs_agent import curves


class RelayScheduler:
    """A relay's part of the `decentralized` scheme. A plug-in subclasses it and overrides what it changes."""

    def report(self, view: View) -> Curve:
        """G** for this frame, with at most `view.segments` breakpoints. With buffers, the worth of more bits."""
        if view.buffer_size is not None:
            return curves.buffer_curve(view, view.buffer_size)
        return curves.measured_curve(view)

    def phase_two(self, view: View, backlog: Floats) -> Allocation:
        """Subproblem 1: send each user at most `backlog` [user], the bits that the relay has for that user.

        It is called only in frames in which there are any. With buffers, a bit is worth more as its buffer fills.
        """
        require_shape("backlog", backlog, (view.users,))
        if view.buffer_size is None:
            return view.solve(cap=backlog)
        return view.solve(view.value * np.minimum(backlog / view.buffer_size, 1.0), backlog)


class LemmaThreeScheduler(RelayScheduler):
    def report(self, view: View) -> Curve:
        return curves.lemma_three_curve(view)


class LemmaTwoScheduler(RelayScheduler):
    def report(self, view: View) -> Curve:
        return curves.lemma_two_curve(view)


class SequentialScheduler(RelayScheduler):
    """Our reading of separate and sequential allocation: the BS learns nothing of the second hop's channels."""

    def report(self, view: View) -> Curve:
        return curves.mean_weight_curve(view)


class MaxFadingScheduler(RelayScheduler):
    """Theorem 1's rule: each subchannel to the largest |Ĥ|, at an equal part of the power."""

    def report(self, view: View) -> Curve:
        if not view.users:
            return empty_curve(0)
        return curves.one_segment(view, self.phase_two(view, view.backlog))

    def phase_two(self, view: View, backlog: Floats) -> Allocation:
        power = np.where(view.idle_probability[:, 0] > 0, view.power_budget / view.subchannels, 0.0)
        winners = np.where(view.backlog > 0.0, view.estimate, -1.0).argmax(axis=1)
        return curves.serve(view, winners, power, backlog)
