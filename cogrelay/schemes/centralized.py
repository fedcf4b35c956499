"""The `centralized` scheme: one controller sees every cluster's view and solves Problem 1 exactly."""

from collections.abc import Sequence

import numpy as np

from bs_agent.schedulers import BaseStationScheduler
from common.arrays import Floats
from common.scheduling.curve import Curve, empty_curve
from common.scheduling.view import View
from common.solver.lawful import fit
from common.solver.problem import Allocation
from rs_agent.schedulers import RelayScheduler

_DUST = 1e-6  # an interior-point solver leaves a trace of rate everywhere; this much of the objective is not sent


class Controller(BaseStationScheduler):
    """Decides phase one. Phase two is Subproblem 1, which is what Problem 1 prescribes for each outcome."""

    def __init__(self) -> None:
        self.views: dict[int, View] = {}  # by cluster
        self._bits: tuple[Floats, ...] = ()

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        from cogrelay.schemes.optimum import frame_state, solve_optimum  # SciPy, which no other scheme needs

        current = {cluster: each for cluster, each in self.views.items() if each.frame == view.frame}
        relays: list[View | int] = [
            current.get(cluster, int(curve.bits.shape[1])) for cluster, curve in enumerate(curves, 1)
        ]
        optimum = solve_optimum(frame_state(view, relays))
        self._bits = tuple(np.maximum(bits, 0.0) for bits in optimum.bits)
        rate, worth = np.maximum(optimum.rate, 0.0), view.value * optimum.rate
        for index, (bits, relay) in enumerate(zip(self._bits, relays, strict=True)):
            rate[:, index] = np.minimum(rate[:, index], bits.sum(axis=1))
            best_use = relay.value.max(axis=0) if isinstance(relay, View) else np.zeros(relay)
            worth[:, index] = view.idle_probability[:, index] * (bits @ best_use)
        rate[(worth <= _DUST * optimum.value) | (optimum.value <= 0.0)] = 0.0
        wish = (np.ascontiguousarray(np.maximum(part, 0.0)) for part in (optimum.share, optimum.power, rate))
        share, power, rate = wish
        no_cap, limits = (
            np.full((1, view.users), np.inf),
            (view.efficiency, view.power_budget, view.interference_limit, np.inf),
        )
        ideal = Allocation(*fit(share, power, rate, view.safe_gain, view.leak, no_cap, *limits))
        return view.fit(ideal.share, ideal.power, ideal.rate) if view.subcarriers or view.max_bits_per_symbol else ideal

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        bits = self._bits[index]
        total = bits.sum(axis=1, keepdims=True)
        return np.where(rate[:, None] > 0, bits / np.where(total > 0, total, 1.0), 0.0).copy(order="C")


class Informant(RelayScheduler):
    """Hands the relay's whole view to the controller, by a path that no real relay has."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    def report(self, view: View) -> Curve:
        self._controller.views[view.cluster] = view
        return empty_curve(view.users)
