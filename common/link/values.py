"""The step from an agent's measurements to the numbers that its solver needs."""

from common.compiler.kernels import Matrix, Vector, kernel
from common.link.safe_gain import find_safe_gain
from common.link.weights import weigh


@kernel(allocates=False)
def find_values(
    estimate: Matrix,
    gain: Vector,
    csit_error: Vector,
    quantiles: Vector,
    priority: Vector,
    average: Vector,
    proportional: bool,
    idle: Matrix,
    outage: float,
    safe_gain: Matrix,
    weight: Vector,
    value: Matrix,
) -> None:
    """Fill in φ, w and c, which are the last three arguments. Arrays are [subchannel, user] or [user]."""
    find_safe_gain(estimate, gain, csit_error, quantiles, safe_gain)
    weigh(priority, average, proportional, idle, outage, weight, value)
