"""Closed-form predictions from Wang, Lau and Cui, for comparison with a simulation.

Gains and powers are linear, with noise power 1. A throughput is one user's mean per frame, in bit/s/Hz of one
subchannel. `activity` is the probability q_0 that a primary user is active on a subchannel of the BS's
cluster; `relay_activity` is q_m, the same in each relay's cluster, and is `activity` unless given.
"""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from common.arrays import Floats
from common.errors import InputError

__all__ = [
    "baseline3_relay_activity",
    "no_relay_access_probability",
    "no_relay_throughput",
    "relay_access_probability",
    "relay_throughput",
    "relay_throughput_large_cluster",
]


def relay_throughput(
    *,
    gain: ArrayLike,
    power: float,
    subchannels: int,
    users_per_relay: int,
    activity: float,
    relay_activity: float | None = None,
) -> float | Floats:
    """Theorem 1: N(1-q_m)(1-q_0^N)/(4K) · E[log2(1 + (P_m/N)·l·X)], X the largest of K values of |H|².

    `gain` is l, from the relay to the user, and the result has its shape. `power` is the relay's, P_m.
    """
    _check(power=power, subchannels=subchannels, users_per_relay=users_per_relay, gain=gain)
    won = _subchannels_won(subchannels, users_per_relay, activity, relay_activity)
    return _number_or_array(won / 4 * _mean_best_capacity(_snr(gain, power, subchannels), users_per_relay))


def relay_throughput_large_cluster(
    *,
    gain: ArrayLike,
    power: float,
    subchannels: int,
    users_per_relay: int,
    activity: float,
    relay_activity: float | None = None,
) -> float | Floats:
    """Theorem 1 for large K: `relay_throughput` with X replaced by ln K. It is 0 for one user."""
    _check(power=power, subchannels=subchannels, users_per_relay=users_per_relay, gain=gain)
    won = _subchannels_won(subchannels, users_per_relay, activity, relay_activity)
    return _number_or_array(won / 4 * _capacity(_snr(gain, power, subchannels) * math.log(users_per_relay)))


def no_relay_throughput(
    *,
    gain: ArrayLike,
    power: float,
    subchannels: int,
    relays: int,
    users_per_relay: int,
    activity: float,
    relay_activity: float | None = None,
) -> float | Floats:
    """An outer user served by the BS, for large K: (1-q_0)(1-q_m)^M · N/(MK) · log2(1 + (P_0/N)·l·ln MK).

    `gain` is l, from the BS to the user, and the result has its shape. `power` is the BS's, P_0. `relays` is
    M, the number of outer clusters.
    """
    _check(power=power, subchannels=subchannels, relays=relays, users_per_relay=users_per_relay, gain=gain)
    users = relays * users_per_relay
    won = _idle_everywhere(relays, activity, relay_activity) * subchannels / users
    return _number_or_array(won * _capacity(_snr(gain, power, subchannels) * math.log(users)))


def relay_access_probability(*, subchannels: int, activity: float, relay_activity: float | None = None) -> float:
    """The probability that both hops to an outer user have an idle subchannel: (1-q_0^N)(1-q_m^N)."""
    _check(subchannels=subchannels)
    inner, outer = _activities(activity, relay_activity)
    return (1 - inner**subchannels) * (1 - outer**subchannels)


def no_relay_access_probability(
    *, subchannels: int, relays: int, activity: float, relay_activity: float | None = None
) -> float:
    """The probability that some subchannel is idle in every cluster: 1-(1-(1-q_0)(1-q_m)^M)^N."""
    _check(subchannels=subchannels, relays=relays)
    return 1 - (1 - _idle_everywhere(relays, activity, relay_activity)) ** subchannels


def baseline3_relay_activity(*, activity: float, relays: int = 6) -> float:
    """The q_m at which the M outer clusters together are as busy as the BS's: 1-(1-q_0)^(1/M)."""
    _check(activity=activity, relays=relays)
    return 1 - math.pow(1 - activity, 1 / relays)


def _subchannels_won(subchannels: int, users: int, activity: float, relay_activity: float | None) -> float:
    """The mean number of idle subchannels that a user gets in a frame. It gets none if the relay received no bits."""
    inner, outer = _activities(activity, relay_activity)
    return subchannels * (1 - outer) * (1 - inner**subchannels) / users


def _idle_everywhere(relays: int, activity: float, relay_activity: float | None) -> float:
    inner, outer = _activities(activity, relay_activity)
    return (1 - inner) * (1 - outer) ** relays


def _activities(activity: float, relay_activity: float | None) -> tuple[float, float]:
    _check(activity=activity)
    if relay_activity is None:
        return float(activity), float(activity)
    _check(relay_activity=relay_activity)
    return float(activity), float(relay_activity)


def _snr(gain: ArrayLike, power: float, subchannels: int) -> Floats:
    return np.asarray(gain, dtype=np.float64) * (power / subchannels)


def _capacity(snr: Floats) -> Floats:
    return np.log1p(snr) / math.log(2)


def _mean_best_capacity(snr: Floats, users: int) -> Floats:
    """E[log2(1 + snr·X)], where X has the distribution function (1 - e^-x)^K.

    It is integrated numerically. The closed form is a sum of alternating terms, and is inaccurate for many users.
    """
    from scipy.integrate import quad_vec  # slow to import

    if not snr.size:
        return snr
    # Integrating relative to the capacity at X = 1 makes weak and strong users equally accurate.
    scale = np.where(snr > 0, _capacity(snr), 1.0)

    def integrand(log_fading: float) -> Floats:
        fading = math.exp(log_fading)
        below = -math.expm1(-fading)
        density = users * below ** (users - 1) * math.exp(-fading)
        return density * fading * _capacity(snr * fading) / scale

    peak = math.log(users) + 1
    mean, _ = quad_vec(integrand, -40, math.log(peak + 50), points=[math.log(peak)], epsrel=1e-10, norm="max")
    return np.asarray(mean * scale, dtype=np.float64)


def _number_or_array(values: Floats) -> float | Floats:
    return values if np.ndim(values) else float(values)


def _is_gain(value: object) -> bool:
    try:
        array = np.asarray(value)
    except ValueError:  # rows of unequal length
        return False
    return array.dtype.kind in "iuf" and bool(np.all(np.isfinite(array) & (array >= 0)))


class _Rule(NamedTuple):
    expected: str
    holds: Callable[[object], bool]


_COUNT = _Rule("a whole number of at least 1", lambda value: isinstance(value, Integral) and int(value) >= 1)
_PROBABILITY = _Rule("a number from 0 to 1", lambda value: isinstance(value, Real) and 0 <= float(value) <= 1)
_RULES = {
    "gain": _Rule("finite and at least 0 (linear, not dB)", _is_gain),
    "power": _Rule(
        "a finite number of at least 0 (linear, not dB)",
        lambda value: isinstance(value, Real) and 0 <= float(value) < math.inf,
    ),
    "subchannels": _COUNT,
    "relays": _COUNT,
    "users_per_relay": _COUNT,
    "activity": _PROBABILITY,
    "relay_activity": _PROBABILITY,
}


def _check(**arguments: object) -> None:
    problems = [
        f"{name} must be {_RULES[name].expected}, not {value!r}"
        for name, value in arguments.items()
        if isinstance(value, bool) or not _RULES[name].holds(value)
    ]
    if problems:
        raise InputError(*problems)
