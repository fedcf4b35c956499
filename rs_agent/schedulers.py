"""What a relay reports, and how it schedules phase two."""

import numpy as np

from common.arrays import Floats
from common.curve import Curve, empty_curve
from common.plugins import Guarded
from common.returned import checked_allocation, checked_curve, exact_array
from common.schemes import Scheme
from common.solver import Allocation
from common.view import View
from rs_agent import curves


class RelayScheduler:
    """A relay's part of the `decentralized` scheme. A plug-in subclasses it and overrides what it changes."""

    def report(self, view: View) -> Curve:
        """G** for this frame, with at most `view.segments` breakpoints."""
        return curves.measured_curve(view._sound())

    def phase_two(self, view: View, backlog: Floats) -> Allocation:
        """Subproblem 1: send each user at most `backlog` [user], the bits just decoded for that user.

        It is called only in frames in which the relay has something to send.
        """
        if view is not view._sight.view:  # a plug-in's copy
            return view.solve(cap=exact_array("backlog", backlog, (view.users,)))
        return view._sight.solve(view.value, view.safe_gain, view.leak, backlog[None, :])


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
        return curves.one_segment(view, self.phase_two(view, np.full(view.users, np.inf)))

    def phase_two(self, view: View, backlog: Floats) -> Allocation:
        power = np.where(view.idle_probability[:, 0] > 0, view.power_budget / view.subchannels, 0.0)
        return curves.serve(view, view.estimate.argmax(axis=1), power, backlog)


class PluginScheduler(RelayScheduler):
    """A user's scheduler, called with a time limit and with its results checked."""

    def __init__(self, scheme: Scheme) -> None:
        self._plugin = Guarded(scheme.relay, RelayScheduler)

    def report(self, view: View) -> Curve:
        if not view.users:
            return empty_curve(0)
        curve: Curve = self._plugin.call(
            "report", lambda got: checked_curve(got, view.users, view.segments), view._sight.snapshot()
        )
        return curve

    def phase_two(self, view: View, backlog: Floats) -> Allocation:
        shape = view.value.shape
        allocation: Allocation = self._plugin.call(
            "phase_two", lambda got: checked_allocation(got, shape), view._sight.snapshot(), backlog.copy()
        )
        return allocation


_BUILT_IN: dict[str, type[RelayScheduler]] = {
    "paper-pfs": LemmaThreeScheduler,
    "pfs-pooled": LemmaThreeScheduler,
    "paper-qos": LemmaTwoScheduler,
    "max-fading": MaxFadingScheduler,
    "ssa": SequentialScheduler,
}


def make_scheduler(name: str, scheme: Scheme) -> RelayScheduler:
    return PluginScheduler(scheme) if scheme.relay is not None else _BUILT_IN.get(name, RelayScheduler)()
