"""A relay's G** curve."""

import copy
from dataclasses import dataclass, field

import numpy as np

from common.arrays import Floats


@dataclass(slots=True, eq=False)
class Curve:
    """The value to a relay of the bits that it is sent: a piecewise-linear G** that starts at the origin.

    `rate` [point] rises from one breakpoint to the next. `value` [point] is the expected weighted goodput
    there, and `bits` [point, user] says whose bits make up the rate. The curve is flat past its last point.

    The BS sets the last two fields before it calls `phase_one`. `age_frames` is the number of frames since the report
    was made, or None if the BS has no usable report. `user_ids` are the relay's present users, the columns of `bits`.
    """

    rate: Floats
    value: Floats
    bits: Floats
    age_frames: int | None = field(default=None, kw_only=True)
    user_ids: tuple[int, ...] = field(default=(), kw_only=True)


@dataclass(slots=True, eq=False)
class MeasuredCurve(Curve):
    """A curve whose points were found by the solver. `gap` is the largest duality gap among them."""

    gap: float


def empty_curve(users: int) -> Curve:
    return Curve(np.zeros(0), np.zeros(0), np.zeros((0, users)))


def for_present_users(curve: Curve, user_ids: tuple[int, ...]) -> Curve:
    """An older curve, adapted to a relay whose users have changed. A user who has joined gets no bits.

    Each segment keeps its slope, and loses the bits of the users who have left. So a concave curve stays concave.
    """
    column_of = {user: column for column, user in enumerate(curve.user_ids)}
    bits = np.zeros((len(curve.rate), len(user_ids)))
    for column, user in enumerate(user_ids):
        if user in column_of:
            bits[:, column] = curve.bits[:, column_of.pop(user)]
    adapted = copy.copy(curve)  # A subclass keeps its other fields.
    adapted.bits, adapted.user_ids = bits, user_ids
    removed = curve.bits[:, list(column_of.values())].sum(axis=1)
    if not removed.any():
        return adapted
    kept = bits.sum(axis=1)
    rate = curve.rate * _ratio(kept, kept + removed)
    slope = _ratio(np.diff(curve.value, prepend=0.0), np.diff(curve.rate, prepend=0.0))
    length = np.diff(np.maximum.accumulate(rate), prepend=0.0)
    rises = length > 0.0
    adapted.rate, adapted.value, adapted.bits = rate[rises], np.cumsum(slope * length)[rises], bits[rises]
    return adapted


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """0 where the denominator is not positive."""
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 1e-100)
