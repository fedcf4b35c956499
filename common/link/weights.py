"""What a bit is worth."""

from common.compiler.kernels import Matrix, Vector, kernel


@kernel
def find_fair_weight(priority: Vector, average: Vector, weight: Vector) -> None:
    """Fill `weight` [user] with proportional fairness's w = priority / R̃."""
    for user in range(weight.size):
        weight[user] = priority[user] / max(average[user], 1e-50)


@kernel
def find_value(idle: Matrix, weight: Vector, outage: float, value: Matrix) -> None:
    """Fill `value` [subchannel, user] with c = (1 - ε)βw: a bit's weight, times the chance that it arrives."""
    for n in range(idle.shape[0]):
        for user in range(weight.size):
            value[n, user] = (1.0 - outage) * idle[n, user] * weight[user]
