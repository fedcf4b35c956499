"""What stays the same for one agent from frame to frame: its settings, its radio and its solver."""

import dataclasses

import numpy as np

from common.arrays import Floats
from common.protocol.messages import Extensions, Welcome
from common.solver.lawful import fit
from common.solver.problem import Allocation, Solution, load_solver, solve_trusted, top_snr_of
from common.solver.subcarriers import round_shares, top_up


class Transmitter:
    """It also keeps a record of how well the solver did, and of what rounding cost, until that is taken."""

    def __init__(self, cluster: int, welcome: Welcome) -> None:
        self.cluster, self.welcome = cluster, welcome
        self.extensions = welcome.extensions or Extensions()
        self.shape = (welcome.subchannels, sum(welcome.cluster_sizes))
        top_snr = top_snr_of(self.extensions.max_bits_per_symbol)
        self.limits = (welcome.efficiency, welcome.power_budget, welcome.interference_limit, top_snr)
        self._worst_gap, self._stopped_solves = 0.0, 0
        self._rounding: tuple[float, float] | None = None
        load_solver(welcome.solver)

    def solve(self, value: Floats, gain: Floats, leak: Floats, cap: Floats) -> Solution:
        solution = solve_trusted(value, gain, leak, cap, self.limits, self.welcome.solver)
        self.record(solution.gap, stopped=solution.status == "stopped")
        return solution

    def in_whole_subcarriers(
        self, wish: Allocation, value: Floats, gain: Floats, leak: Floats, cap: Floats
    ) -> Allocation:
        """A lawful allocation with its shares rounded, for a radio that has subcarriers."""
        efficiency, _, _, top_snr = self.limits
        assert self.extensions.subcarriers
        share = round_shares(wish.share, wish.power, value, gain, cap, efficiency, top_snr, self.extensions.subcarriers)
        power = wish.power.copy()
        top_up(share, power, wish.rate, value, gain, leak, *self.limits, self.extensions.subcarriers)
        return Allocation(*fit(share, power, np.full(share.shape, np.inf), gain, leak, cap, *self.limits))

    def rounded(self, solution: Solution, value: Floats, gain: Floats, leak: Floats, cap: Floats) -> Solution:
        """The solution in whole subcarriers. Its gap then includes what that cost."""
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
        """The worth of the solutions before and after rounding, if any was rounded."""
        rounding, self._rounding = self._rounding, None
        return rounding
