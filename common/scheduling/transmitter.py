"""What stays the same for one agent from frame to frame."""

from common.arrays import Floats
from common.protocol.messages import Welcome
from common.solver.problem import Solution, load_solver, solve_trusted


class Transmitter:
    """An agent's settings, its solver, and how well that has done since `take_record` was last called."""

    def __init__(self, cluster: int, welcome: Welcome) -> None:
        self.cluster, self.welcome = cluster, welcome
        self.shape = (welcome.subchannels, sum(welcome.cluster_sizes))
        self.limits = (welcome.efficiency, welcome.power_budget, welcome.interference_limit)
        self._worst_gap, self._stopped_solves = 0.0, 0
        load_solver(welcome.solver)

    def solve(self, value: Floats, gain: Floats, leak: Floats, cap: Floats) -> Solution:
        solution = solve_trusted(value, gain, leak, cap, self.limits, self.welcome.solver)
        self.record(solution.gap, stopped=solution.status == "stopped")
        return solution

    def record(self, gap: float, *, stopped: bool) -> None:
        self._worst_gap = max(self._worst_gap, gap)
        self._stopped_solves += stopped

    def take_record(self) -> tuple[float, int]:
        """The worst gap, and the number of solves that stopped early."""
        record, self._worst_gap, self._stopped_solves = (self._worst_gap, self._stopped_solves), 0.0, 0
        return record
