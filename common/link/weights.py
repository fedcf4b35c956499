"""The users' weights, and the value of a bit in the objective."""

from common.arrays import Floats
from common.compiler.kernels import inlined


@inlined
def _fair_weight(priority: float, average: float) -> float:
    """Proportional fairness: w = priority / R̃."""
    return priority / max(average, 1e-50)


@inlined
def bit_value(weight: float, idle: float, outage: float) -> float:
    """c = (1 - ε)βw: a bit's weight, times the chance that it arrives."""
    return (1.0 - outage) * idle * weight


@inlined
def weigh(
    priority: Floats, average: Floats, proportional: bool, idle: Floats, outage: float, weight: Floats, value: Floats
) -> None:
    """Fill `weight` [user] and `value` [subchannel, user]."""
    for user in range(weight.size):
        weight[user] = _fair_weight(priority[user], average[user]) if proportional else priority[user]
        for n in range(idle.shape[0]):
            value[n, user] = bit_value(weight[user], idle[n, user], outage)
