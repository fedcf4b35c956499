"""What a bit is worth."""

from common.compiler.kernels import Matrix, Vector, filler, inner


@inner
def _fair_weight(priority: float, average: float) -> float:
    """Proportional fairness: w = priority / R̃."""
    return priority / max(average, 1e-50)


@inner
def bit_value(weight: float, idle: float, outage: float) -> float:
    """c = (1 - ε)βw: a bit's weight, times the chance that it arrives."""
    return (1.0 - outage) * idle * weight


@filler
def weigh(
    priority: Vector, average: Vector, proportional: bool, idle: Matrix, outage: float, weight: Vector, value: Matrix
) -> None:
    """Fill `weight` [user] and `value` [subchannel, user]."""
    for user in range(weight.size):
        weight[user] = _fair_weight(priority[user], average[user]) if proportional else priority[user]
        for n in range(idle.shape[0]):
            value[n, user] = bit_value(weight[user], idle[n, user], outage)
