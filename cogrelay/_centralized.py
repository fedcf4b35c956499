"""The `centralized` scheme: one controller sees every cluster's view and solves Problem 1 exactly."""

from collections.abc import Callable, Sequence

import numpy as np

from bs_agent.schedulers import BaseStationScheduler
from channel_oracle.geometry import make_drop
from cogrelay._optimum import ClusterState, FrameState, check_size, solve_optimum
from common.arrays import Floats
from common.curve import Curve, empty_curve
from common.kernels.duality import fit
from common.scenario import Scenario
from common.solver import Allocation
from common.view import View
from rs_agent.schedulers import RelayScheduler

_DUST = 1e-6  # an interior-point solver leaves a trace of rate everywhere; this much of the objective is not sent


def check_centralized(scenario: Scenario) -> None:
    check_size(scenario.cell.subchannels, np.diff(make_drop(scenario).bounds).tolist())


def frame_state(bs: View, relays: Sequence[View | int], primary_gain: float) -> FrameState:
    """The global state from the agents' views. An absent relay is given as its number of users."""
    clusters = []
    for view in (bs, *relays):
        if isinstance(view, int) or not view.users:
            shape = (bs.subchannels, view if isinstance(view, int) else 0)
            clusters.append(ClusterState(np.zeros(shape[0]), np.zeros(shape), np.zeros(shape[1])))
        else:
            clusters.append(ClusterState(view.idle_probability[:, 0], view.safe_gain, view.weight))
    power_rs = next((view.power_budget for view in relays if isinstance(view, View)), bs.power_budget)
    return FrameState(bs.outage, bs.power_budget, power_rs, bs.interference_limit, primary_gain, tuple(clusters))


class Controller(BaseStationScheduler):
    """Decides phase one. Phase two is Subproblem 1, which is what Problem 1 prescribes for each outcome."""

    def __init__(self) -> None:
        self.views: dict[int, View] = {}
        self._bits: tuple[Floats, ...] = ()

    def informant_factory(self, index: int) -> Callable[[str], RelayScheduler]:
        return lambda _: _Informant(self, index)

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        current = {index: each for index, each in self.views.items() if each.frame == view.frame}
        relays: list[View | int] = [current.get(index, int(curve.bits.shape[1])) for index, curve in enumerate(curves)]
        optimum = solve_optimum(frame_state(view, relays, view._sight.welcome.primary_gain))
        self._bits = tuple(np.maximum(bits, 0.0) for bits in optimum.bits)
        rate, worth = np.maximum(optimum.rate, 0.0), view.value * optimum.rate
        for index, (bits, relay) in enumerate(zip(self._bits, relays, strict=True)):
            rate[:, index] = np.minimum(rate[:, index], bits.sum(axis=1))
            best_use = relay.value.max(axis=0) if isinstance(relay, View) else np.zeros(relay)
            worth[:, index] = view.idle_probability[:, index] * (bits @ best_use)
        rate[(worth <= _DUST * optimum.value) | (optimum.value <= 0.0)] = 0.0
        wish = (np.ascontiguousarray(np.maximum(part, 0.0)) for part in (optimum.share, optimum.power, rate))
        share, power, rate = wish
        no_cap = np.full((1, view.users), np.inf)
        return Allocation(*fit(share, power, rate, view.safe_gain, view.leak, no_cap, *view._sight.limits))

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        bits = self._bits[index]
        total = bits.sum(axis=1, keepdims=True)
        return np.where(rate[:, None] > 0, bits / np.where(total > 0, total, 1.0), 0.0).copy(order="C")


class _Informant(RelayScheduler):
    """Hands the relay's whole view to the controller, by a path that no real relay has."""

    def __init__(self, controller: Controller, index: int) -> None:
        self._controller, self._index = controller, index

    def report(self, view: View) -> Curve:
        self._controller.views[self._index] = view
        return empty_curve(view.users)
