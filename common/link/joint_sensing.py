"""Sensing of located primary users: Bayes' rule over the joint states of those that share a subchannel.

`holders` [subchannel, slot] lists the primary users of each subchannel, and is filled up with -1. In a joint state,
bit i is set if the primary user in slot i is on.
"""

import math

import numpy as np

from common.arrays import Floats
from common.compiler.kernels import BoolMatrix, IntMatrix, Matrix, Vector, inlined, kernel


@inlined
def _log_chance(said_free: bool, snr: float, log_miss: Floats, highest_snr: float) -> float:
    """ln P(a sensor's bit | its SNR), by linear interpolation in the table of ln P(free)."""
    place = min(snr / highest_snr, 1.0) * (log_miss.size - 1)
    below = min(int(place), log_miss.size - 2)
    log_free = log_miss[below] + (place - below) * (log_miss[below + 1] - log_miss[below])
    return float(log_free if said_free else np.log(-math.expm1(log_free)))


@kernel(allocates=False)
def find_posterior(
    sensed: BoolMatrix,
    snr: Matrix,
    holders: IntMatrix,
    log_miss: Vector,
    highest_snr: float,
    prior: Matrix,
    posterior: Matrix,
) -> None:
    """Fill `posterior` [subchannel, state] from the bits `sensed` [subchannel, user] and the `snr` [user, primary]."""
    for n in range(sensed.shape[0]):
        best = -math.inf
        for state in range(prior.shape[1]):
            log_chance = np.log(prior[n, state])
            for user in range(sensed.shape[1] if prior[n, state] > 0.0 else 0):
                together = 0.0
                for slot in range(holders.shape[1]):
                    together += snr[user, holders[n, slot]] if state >> slot & 1 else 0.0
                log_chance += _log_chance(sensed[n, user], together, log_miss, highest_snr)
            posterior[n, state], best = log_chance, max(best, log_chance)
        total = 0.0
        for state in range(prior.shape[1]):  # If no state explains the bits, the prior stays.
            posterior[n, state] = math.exp(posterior[n, state] - best) if best > -math.inf else prior[n, state]
            total += posterior[n, state]
        for state in range(prior.shape[1]):
            posterior[n, state] /= total


@kernel(allocates=False)
def find_chance_of_any(posterior: Matrix, holders: IntMatrix, chosen: BoolMatrix, chance: Matrix) -> None:
    """Fill `chance` [subchannel, set] with the probability that a primary user of `chosen` [set, primary] is on."""
    for n in range(chance.shape[0]):
        for each in range(chance.shape[1]):
            bits, total = 0, 0.0
            for slot in range(holders.shape[1]):
                if holders[n, slot] >= 0 and chosen[each, holders[n, slot]]:
                    bits |= 1 << slot
            for state in range(posterior.shape[1]):
                total += posterior[n, state] if state & bits else 0.0
            chance[n, each] = min(total, 1.0)
