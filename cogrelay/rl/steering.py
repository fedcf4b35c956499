"""Runs a scheme's own schedulers with the weights that a learner chooses.

The environment and a trained policy both use these classes, so that both give the same run.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from bs_agent.schedulers import WrappedBaseStation
from cogrelay.rl.spaces import MIDDLE_WEIGHT
from cogrelay.schemes.overrides import new_methods_of
from common.arrays import Floats
from common.scheduling.curve import Curve
from common.scheduling.scheduler import Scheduler
from common.scheduling.view import View
from common.solver.problem import Allocation
from rs_agent.schedulers import WrappedRelay

Steer = Callable[[View], Floats | None]  # returns `factors_of` the action, or None to keep the scheme's own weights


class _Steered(Scheduler):
    """Calls `steer` once in each frame, on the view as it is before the scheduler changes any part of it."""

    def __init__(self, inner: Scheduler, steer: Steer) -> None:
        self.inner: Any = inner
        self._steer = steer
        self._has_own_weights = "weights" in new_methods_of(type(inner), Scheduler)
        self._frame = -1
        self._factors: Floats | None = None

    def _factors_for(self, view: View) -> Floats | None:
        if view.frame != self._frame:
            self._frame, self._factors = view.frame, self._steer(view)
        return self._factors

    def fuse_sensing_bits(self, view: View) -> Floats:
        self._factors_for(view)
        belief: Floats = self.inner.fuse_sensing_bits(view)
        return belief

    def weights(self, view: View) -> Floats:
        if (factors := self._factors_for(view)) is None:
            own: Floats = self.inner.weights(view) if self._has_own_weights else view.weight
            return own
        weight = MIDDLE_WEIGHT * factors
        weight[: view.relays] = 0.0
        return weight


class SteeredRelay(_Steered, WrappedRelay):
    """The weights apply to the report and to phase two."""

    grant_from_bytes = WrappedRelay.grant_from_bytes


class SteeredBaseStation(_Steered, WrappedBaseStation):
    """A relay has no weight of its own, so its factor scales the value of the curve that it reports."""

    report_from_bytes, grant_to_bytes = WrappedBaseStation.report_from_bytes, WrappedBaseStation.grant_to_bytes

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        if (factors := self._factors_for(view)) is not None:
            curves = [
                dataclasses.replace(curve, value=factors[index] * curve.value) for index, curve in enumerate(curves)
            ]
        return super().phase_one(view, curves)
