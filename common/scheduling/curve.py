"""A relay's G** curve."""

from dataclasses import dataclass

import numpy as np

from common.arrays import Floats


@dataclass(slots=True, eq=False)
class Curve:
    """What a relay can make of the bits it is sent: a piecewise-linear G** that starts at the origin.

    `rate` [point] rises from one breakpoint to the next. `value` [point] is the expected weighted goodput
    there, and `bits` [point, user] says whose bits make up the rate. The curve is flat past its last point.
    """

    rate: Floats
    value: Floats
    bits: Floats


@dataclass(slots=True, eq=False)
class MeasuredCurve(Curve):
    """A curve whose points were solved for, with the worst certified gap among them."""

    gap: float


def empty_curve(users: int) -> Curve:
    return Curve(np.zeros(0), np.zeros(0), np.zeros((0, users)))
