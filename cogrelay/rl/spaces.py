"""A learner's observations and actions, from -1 to 1. "Cell-v0" keeps them fixed, for trained policies."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from common.arrays import Floats
from common.compiler.kernels import Matrix, Vector, inlined, kernel
from common.errors import InputError
from common.scheduling.view import View

Features = NDArray[np.float32]  # [user, column]

MIDDLE_WEIGHT = 10.0  # the weight for the action 0, which is also proportional fairness's weight in the first frame
_WEIGHT_DECADES = 3.0  # the range of weights on either side of MIDDLE_WEIGHT, in powers of ten
_USER_COLUMNS = 7
_TINY = 1e-30


def columns_of(subchannels: int) -> int:
    return _USER_COLUMNS + 2 * subchannels


@inlined
def _within_one(number: float) -> float:
    return min(max(number, -1.0), 1.0)


@inlined
def _scaled(amount: float, decades: float) -> float:
    return min(math.log10(1.0 + amount) / decades, 1.0)


@kernel(allocates=False)
def _describe_users(
    weight: Vector, average: Vector, acknowledged: Vector, backlog: Vector, wait_ms: Vector, features: Matrix
) -> None:
    for user in range(weight.size):
        features[user, 0] = _within_one(math.log10(weight[user] / MIDDLE_WEIGHT + _TINY) / _WEIGHT_DECADES)
        features[user, 1] = _within_one(math.log10(average[user] * MIDDLE_WEIGHT + _TINY) / _WEIGHT_DECADES)
        features[user, 2] = _scaled(acknowledged[user], 1.0)
        features[user, 3], features[user, 4] = _scaled(backlog[user], 4.0), _scaled(wait_ms[user], 4.0)


@kernel(allocates=False)
def _describe_links(power: float, path_gain: Vector, safe_gain: Matrix, idle: Matrix, features: Matrix) -> None:
    subchannels, users = idle.shape
    for user in range(users):
        features[user, 6] = _scaled(power * path_gain[user], 6.0)
        for n in range(subchannels):
            features[user, _USER_COLUMNS + n] = _scaled(power * safe_gain[n, user], 6.0)
            features[user, _USER_COLUMNS + subchannels + n] = idle[n, user]


def features_of(view: View) -> Features:
    """Each user's weight, average, last goodput, backlog, wait, buffer and mean SNR, then its SNR and β by subchannel.

    Each SNR assumes that the node spreads its power evenly. The weight is on the same scale as an action.
    """
    features = np.zeros((view.users, columns_of(view.subchannels)))
    _describe_users(view.weight, view.average, view.acknowledged, view.backlog, view.wait_ms, features)
    features[: view.relays, 0] = 0.0
    if view.buffer_size is not None:
        features[:, 5] = np.minimum(view.held / view.buffer_size, 1.0)
    power = view.power_budget / view.subchannels
    _describe_links(power, view.path_gain, view.safe_gain, view.idle_probability, features)
    return features.astype(np.float32)


@kernel(allocates=False)
def _exponentiate(numbers: Vector) -> bool:
    """Turn actions into factors, in place. Returns False if an action is NaN."""
    for user in range(numbers.size):
        if math.isnan(numbers[user]):
            return False
        numbers[user] = 10.0 ** (_WEIGHT_DECADES * _within_one(numbers[user]))
    return True


def factors_of(action: ArrayLike, users: int) -> Floats:
    """1000^action [user], which is each weight divided by MIDDLE_WEIGHT. An action beyond ±1 counts as ±1."""
    try:
        numbers = np.array(action, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the action must be {users} numbers, one for each user: {error}") from None
    if numbers.shape != (users,):
        raise InputError(f"the action has the shape {numbers.shape}, wanted ({users},): one number for each user")
    if not _exponentiate(numbers):
        raise InputError("the action holds NaN")
    return numbers
