"""A scheme's own schedulers, run with a learner's weights. The environment and a trained plug-in both use these."""

import dataclasses
from collections.abc import Callable, Sequence

from bs_agent.schedulers import BaseStationScheduler
from cogrelay.rl.spaces import MIDDLE_WEIGHT
from common.arrays import Floats
from common.compiler.kernels import Matrix, Vector, filler
from common.link.weights import bit_value
from common.scheduling.curve import Curve
from common.scheduling.view import View
from common.solver.problem import Allocation
from rs_agent.schedulers import RelayScheduler

Steer = Callable[[View], Floats | None]  # asked once a frame for `factors_of` its action; None changes nothing


@filler
def _revalue(weight: Vector, idle: Matrix, outage: float, value: Matrix) -> None:
    """A link that had no value, as where transmission is barred, is given none."""
    for n in range(value.shape[0]):
        for user in range(weight.size):
            if value[n, user] > 0.0:
                value[n, user] = bit_value(weight[user], idle[n, user], outage)


def _reweighted(view: View, factors: Floats | None) -> View:
    if factors is None:
        return view
    weight, value = MIDDLE_WEIGHT * factors, view.value.copy()
    weight[: view.relays] = 0.0
    _revalue(weight, view.idle_probability, view.outage, value)
    return dataclasses.replace(view, weight=weight, value=value)


class SteeredRelay(RelayScheduler):
    """The weights hold for the report and for phase two."""

    def __init__(self, scheduler: RelayScheduler, steer: Steer) -> None:
        self.scheduler, self._steer = scheduler, steer
        self._factors: Floats | None = None

    def report(self, view: View) -> Curve:
        self._factors = self._steer(view)
        return self.scheduler.report(_reweighted(view, self._factors))

    def phase_two(self, view: View, backlog: Floats) -> Allocation:
        return self.scheduler.phase_two(_reweighted(view, self._factors), backlog)


class SteeredBaseStation(BaseStationScheduler):
    """A relay has no weight of its own, so its factor scales the worth that it reports."""

    def __init__(self, scheduler: BaseStationScheduler, steer: Steer) -> None:
        self.scheduler, self._steer = scheduler, steer

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        if (factors := self._steer(view)) is not None:
            curves = [Curve(curve.rate, factors[index] * curve.value, curve.bits) for index, curve in enumerate(curves)]
        return self.scheduler.phase_one(_reweighted(view, factors), curves)

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        return self.scheduler.partition(index, curve, rate)
