"""One agent's settings, the limits of its radio, and its solver."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from common.arrays import Floats
from common.compiler.kernels import load_kernels
from common.protocol.messages import Extensions, Welcome
from common.solver.feasibility import fit
from common.solver.limits import Limits, top_snr_of
from common.solver.problem import Allocation, Solution, load_solver, solve_trusted

_LEAST_AIR_TIME = 1e-6  # The solver needs g > 0. With no air time at all, the view has no usable link.


@functools.cache
def _rounding_kernels() -> tuple[Callable[..., Floats], Callable[..., None]]:
    """They are compiled only for a cell that has subcarriers."""
    from common.solver.subcarriers import round_shares, top_up

    load_kernels()
    return round_shares, top_up


class Transmitter:
    """Solves for one agent. It keeps the solver's gap and the loss from rounding until the diagnostics take them."""

    def __init__(self, cluster: int, welcome: Welcome) -> None:
        self.cluster, self.welcome = cluster, welcome
        self.extensions = welcome.extensions or Extensions()
        self.shape = (welcome.subchannels, sum(welcome.cluster_sizes))  # changes if users move
        self.air_time = 1.0  # the share of this frame that is left for data
        top_snr = top_snr_of(self.extensions.max_bits_per_symbol)
        self.limits = Limits(welcome.efficiency, welcome.power_budget, welcome.interference_limit, top_snr)
        self._worst_gap, self._stopped_solves = 0.0, 0
        self._rounding: tuple[float, float] | None = None
        load_solver(welcome.solver)
        if self.extensions.subcarriers:
            _rounding_kernels()  # Load them now, so that no frame waits for the compiler.

    def set_air_time(self, air_time: float) -> None:
        self.air_time = air_time
        _, budget, limit, top_snr = self.limits
        self.limits = Limits(self.welcome.efficiency * max(air_time, _LEAST_AIR_TIME), budget, limit, top_snr)

    def solve(self, value: Floats, gain: Floats, leak: Floats, cap: Floats) -> Solution:
        solution = solve_trusted(value, gain, leak, cap, self.limits, self.welcome.solver)
        self.record(solution.gap, stopped=solution.status == "stopped")
        return solution

    def in_whole_subcarriers(
        self, wanted: Allocation, value: Floats, gain: Floats, leak: Floats, cap: Floats
    ) -> Allocation:
        """A feasible allocation with its shares rounded, for a radio that has subcarriers."""
        assert self.extensions.subcarriers
        round_shares, top_up = _rounding_kernels()
        share = round_shares(wanted.share, wanted.power, value, gain, cap, self.limits, self.extensions.subcarriers)
        power = wanted.power.copy()
        top_up(share, power, wanted.rate, value, gain, leak, self.limits, self.extensions.subcarriers)
        return Allocation(*fit(share, power, np.full(share.shape, np.inf), gain, leak, cap, self.limits))

    def rounded(self, solution: Solution, value: Floats, gain: Floats, leak: Floats, cap: Floats) -> Solution:
        """The solution in whole subcarriers. Its gap includes the loss from rounding."""
        whole = self.in_whole_subcarriers(solution, value, gain, leak, cap)
        objective = min(float(np.vdot(value, whole.rate)), solution.objective)
        before, after = self._rounding or (0.0, 0.0)
        self._rounding = (before + solution.objective, after + objective)
        kept = objective / solution.objective if solution.objective else 1.0
        gap = 1.0 - kept * (1.0 - solution.gap)
        return dataclasses.replace(
            solution, share=whole.share, power=whole.power, rate=whole.rate, objective=objective, gap=gap
        )

    def record(self, gap: float, *, stopped: bool) -> None:
        if gap > self._worst_gap:
            self._worst_gap = gap
        self._stopped_solves += stopped

    def take_record(self) -> tuple[float, int]:
        """The worst gap, and the number of solves that stopped early."""
        record, self._worst_gap, self._stopped_solves = (self._worst_gap, self._stopped_solves), 0.0, 0
        return record

    def take_rounding(self) -> tuple[float, float] | None:
        """The total objective of the solutions before and after rounding, if any was rounded."""
        rounding, self._rounding = self._rounding, None
        return rounding
