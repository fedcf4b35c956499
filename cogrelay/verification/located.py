"""Bayes' rule for primary users that have a place on the map, computed from a trace with NumPy and SciPy alone.

On a subchannel with P primary users there are 2^P joint states. Bit i of a state is set if the i-th is on.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from common.arrays import Bools, Floats

TABLE_ERROR = 0.01  # The agents interpolate the detector's curve in a table, so their beliefs can be off by this share.
_LEAST_MISS = 1e-12  # The agents take a missed detection to be at least this likely.


class Joint(NamedTuple):
    """The belief about one subchannel."""

    on: Bools  # [state, primary], for all the cell's primary users
    chance: Floats  # [state]

    def any_on(self, chosen: Bools) -> Floats:
        """For each set in `chosen` [set, primary], the probability that one of its members is on."""
        return self.chance @ (self.on @ chosen.T)


def _holders(header: dict[str, Any], subchannel: int) -> list[int]:
    return [index for index, each in enumerate(header["primaries"]) if each["subchannel"] in (None, subchannel)]


def _states(header: dict[str, Any], subchannel: int) -> Bools:
    holders = _holders(header, subchannel)
    on = np.zeros((2 ** len(holders), len(header["primaries"])), bool)
    on[:, holders] = np.arange(len(on))[:, None] >> np.arange(len(holders)) & 1
    return on


def _independent(header: dict[str, Any], subchannel: int, chance_on: Floats) -> Joint:
    on, holders = _states(header, subchannel), _holders(header, subchannel)
    return Joint(on, np.where(on, chance_on, 1 - chance_on)[:, holders].prod(axis=1))


def steady_beliefs(header: dict[str, Any]) -> list[Joint]:
    """The belief about each subchannel before anything was sensed."""
    activity = np.array([each["activity"] for each in header["primaries"]])
    return [_independent(header, n, activity) for n in range(header["scenario"]["cell"]["subchannels"])]


def declared_beliefs(header: dict[str, Any], belief: Floats) -> list[Joint]:
    """A scheduler's own `belief` [subchannel, primary] treats the primary users as independent."""
    return [_independent(header, subchannel, chance_on) for subchannel, chance_on in enumerate(belief)]


def bayes_beliefs(header: dict[str, Any], sensed: Floats, snr: Floats, prior: Floats | None) -> Iterator[Joint]:
    """The belief about each subchannel, from `sensed` [subchannel, user] and `snr` [primary, user].

    `prior` is [subchannel, state], or None if sensing has no memory.
    """
    scenario = header["scenario"]
    samples = 1e3 * scenario["primary"]["sensing_ms"] * scenario["radio"]["bandwidth_mhz"] / len(sensed)
    threshold = special.chdtri(2 * samples, scenario["primary"]["false_alarm"])
    for subchannel, (on, steady) in enumerate(steady_beliefs(header)):
        before = steady if prior is None else prior[subchannel, : len(on)]
        # SciPy's series is slow for a very strong signal, which is missed with the least probability anyway.
        centrality = np.minimum(2 * samples * (on @ snr), (np.sqrt(threshold) + 10) ** 2)  # [state, user]
        miss = np.maximum(special.chndtr(threshold, 2 * samples, centrality), _LEAST_MISS)
        with np.errstate(divide="ignore"):
            log_chance = np.log(before) + np.log(np.where(sensed[subchannel], miss, 1 - miss)).sum(axis=1)
        yield Joint(on, special.softmax(log_chance) if np.isfinite(log_chance).any() else before)


def next_prior(header: dict[str, Any], subchannel: int, chance: Floats) -> Floats:
    """The distribution [state] one frame later. Each primary user follows its own Markov chain."""
    redrawn = 1 / header["scenario"]["primary"]["coherence_frames"]
    activities = [header["primaries"][index]["activity"] for index in reversed(_holders(header, subchannel))]
    transition: Floats = np.ones((1, 1))
    for each in activities:
        transition = np.kron(transition, (1 - redrawn) * np.eye(2) + redrawn * np.array([1 - each, each]))
    return chance[: len(transition)] @ transition
