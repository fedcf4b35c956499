"""The weighted sum rate problem with a cap on each flow's rate. Every scheduling decision solves such a problem."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

from common.arrays import Floats
from common.compiler.kernels import load_kernels
from common.errors import InputError
from common.solver.checks import checked_array, checked_cap, checked_number, shape_of
from common.solver.column_generation import column_generation
from common.solver.limits import Limits, top_snr_of

Method = Literal["exact", "subgradient"]
TOLERANCE = {"exact": 1e-6, "subgradient": 1e-2}
_NO_CUTOFF = 0.0


@functools.cache
def _subgradient_kernel() -> Callable[..., tuple[Floats, Floats, Floats, float, float, int]]:
    """The subgradient solver, which is compiled only for a cell that uses it."""
    from common.solver.subgradient import subgradient

    return subgradient


@dataclass(slots=True, eq=False)
class Allocation:
    """One transmitter's decision for a frame: α, p and r, each [subchannel, user]."""

    share: Floats
    power: Floats
    rate: Floats


@dataclass(slots=True, eq=False)
class Solution(Allocation):
    """A feasible allocation, with a bound on its distance from the optimum.

    The optimum is at most `objective / (1 - gap)`. The status is "stopped" when the iterations ran out
    before the gap reached the tolerance.
    """

    objective: float = field(kw_only=True)
    gap: float = field(kw_only=True)
    iterations: int = field(kw_only=True)
    status: Literal["optimal", "stopped"] = field(kw_only=True)


def load_solver(method: Method) -> None:
    """Load a method, and every kernel imported so far."""
    if method == "subgradient":
        _subgradient_kernel()
    load_kernels()


def most_iterations(method: Method, shape: tuple[int, ...]) -> int:
    subchannels, flows = shape
    if method == "exact":
        return 2000 + 500 * subchannels + 20 * flows
    return max(1024, min(1 << 17, (1 << 27) // max(subchannels * flows, 1)))


def solve_trusted(
    value: Floats,
    gain: Floats,
    leak: Floats,
    cap: Floats,
    limits: Limits,
    method: Method,
    tolerance: float | None = None,
    max_iterations: int | None = None,
) -> Solution:
    """`solve` without its checks. The arrays must be valid, `cap` must have two axes, and the method be loaded."""
    if tolerance is None:
        tolerance = TOLERANCE[method]
    if max_iterations is None:
        max_iterations = most_iterations(method, value.shape)
    if method == "exact":
        result = column_generation(value, gain, leak, cap, limits[:], tolerance, max_iterations, _NO_CUTOFF)
    else:
        result = _subgradient_kernel()(value, gain, leak, cap, limits, tolerance, max_iterations)
    share, power, rate, objective, gap, iterations = result
    status: Literal["optimal", "stopped"] = "optimal" if gap <= tolerance else "stopped"
    return Solution(share, power, rate, objective=objective, gap=gap, iterations=iterations, status=status)


def solve(
    value: ArrayLike,
    gain: ArrayLike,
    *,
    power_budget: float,
    efficiency: float = 1.0,
    leak: ArrayLike = 0.0,
    interference_limit: float = 1.0,
    cap: ArrayLike = math.inf,
    method: Method = "exact",
    tolerance: float | None = None,
    max_iterations: int | None = None,
    max_bits_per_symbol: float | None = None,
) -> Solution:
    """Maximise Σ c·x over subchannels n and flows f, where x ≤ g·α·log2(1 + pφ/α).

    The constraints are Σ_f α ≤ 1, Σ p ≤ P, Σ_f a·p ≤ Ī and Σ_n x ≤ cap. `value` (c), `gain` (φ) and
    `leak` (a) are [subchannel, flow]; `efficiency` is g. A `cap` of [flow] limits the sum over the subchannels,
    and one of [subchannel, flow] holds on each. The tolerance on the relative gap defaults to 1e-6, or to
    0.01 for the subgradient method. The result is feasible even if the iterations run out.
    `max_bits_per_symbol` (B) adds the constraint x ≤ g·α·B.
    """
    shape = shape_of("value", value)
    if len(shape) != 2 or shape[0] == 0:
        raise InputError(f"value must be [subchannel, flow] with at least one subchannel, not {shape}")
    if method not in TOLERANCE:
        raise InputError(f"method = {method!r}: wanted one of {', '.join(TOLERANCE)}")
    limits = Limits(
        checked_number("efficiency", efficiency, 1e-6, 1e6),
        checked_number("power_budget", power_budget, 1e-50, 1e50),
        checked_number("interference_limit", interference_limit, 1e-50, 1e50),
        top_snr_of(
            None
            if max_bits_per_symbol is None
            else checked_number("max_bits_per_symbol", max_bits_per_symbol, 0.01, 100)
        ),
    )
    load_solver(method)
    return solve_trusted(
        checked_array("value", value, shape),
        checked_array("gain", gain, shape),
        checked_array("leak", leak, shape),
        checked_cap(cap, shape),
        limits,
        method,
        None if tolerance is None else checked_number("tolerance", tolerance, 1e-12, 0.5),
        None if max_iterations is None else int(checked_number("max_iterations", max_iterations, 1, 1e12)),
    )
