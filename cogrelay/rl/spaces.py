"""What a learner sees and does, as numbers from -1 to 1. Both are part of "Cell-v0": trained policies rely on them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from common.arrays import Floats
from common.errors import InputError
from common.scheduling.view import View

Features = NDArray[np.float32]  # [user, column]

MIDDLE_WEIGHT = 10.0  # that of the action 0, and of proportional fairness in its first frame
_WEIGHT_DECADES = 3.0  # to either side of it
_USER_COLUMNS = 7
_TINY = 1e-30


def columns_of(subchannels: int) -> int:
    return _USER_COLUMNS + 2 * subchannels


def features_of(view: View) -> Features:
    """Each user's weight, average, last goodput, backlog, wait, buffer and mean SNR, then its SNR and β by subchannel.

    An SNR is that with the node's power spread evenly. The weight is on the scale of actions.
    """
    subchannels = view.subchannels
    power = view.power_budget / subchannels
    rows = np.empty((columns_of(subchannels), view.users))
    rows[0] = np.log10(view.weight / MIDDLE_WEIGHT + _TINY) / _WEIGHT_DECADES
    rows[0, : view.relays] = 0.0
    rows[1] = np.log10(view.average * MIDDLE_WEIGHT + _TINY) / _WEIGHT_DECADES
    rows[2] = np.log10(1.0 + view.acknowledged)
    rows[3] = np.log10(1.0 + view.backlog) / 4.0
    rows[4] = np.log10(1.0 + view.wait_ms) / 4.0
    rows[5] = 0.0 if view.buffer_size is None else view.held / view.buffer_size
    rows[6] = np.log10(1.0 + power * view.path_gain) / 6.0
    rows[_USER_COLUMNS:-subchannels] = np.log10(1.0 + power * view.safe_gain) / 6.0
    rows[-subchannels:] = view.idle_probability
    return _within_one(rows).T.astype(np.float32, order="C")


def factors_of(action: ArrayLike, users: int) -> Floats:
    """1000^action [user], which is each weight over MIDDLE_WEIGHT. An action beyond ±1 counts as ±1."""
    try:
        numbers = np.asarray(action, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the action must be {users} numbers, one for each user: {error}") from None
    if numbers.shape != (users,):
        raise InputError(f"the action has the shape {numbers.shape}, wanted ({users},): one number for each user")
    if np.isnan(numbers).any():
        raise InputError("the action holds NaN")
    factors: Floats = 10.0 ** (_WEIGHT_DECADES * _within_one(numbers))
    return factors


def _within_one(numbers: Floats) -> Floats:
    clipped: Floats = np.minimum(np.maximum(numbers, -1.0), 1.0)  # quicker than np.clip on so few
    return clipped
