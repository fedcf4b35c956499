"""Checks on what a plug-in returns. Each gives a copy, which the plug-in cannot change afterwards."""

import numpy as np
from numpy.typing import ArrayLike

from common.arrays import Floats
from common.errors import InputError
from common.scheduling.curve import Curve, MeasuredCurve
from common.solver.checks import checked_number, exact_array
from common.solver.problem import Allocation


def checked_copy(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    return exact_array(name, given, shape).copy()


def checked_allocation(result: object, shape: tuple[int, ...]) -> Allocation:
    if not isinstance(result, Allocation):
        raise InputError(f"wanted an Allocation, got {type(result).__name__}")
    return Allocation(*(checked_copy(name, getattr(result, name), shape) for name in ("share", "power", "rate")))


def checked_curve(result: object, users: int, segments: int) -> Curve:
    if not isinstance(result, Curve):
        raise InputError(f"wanted a Curve, got {type(result).__name__}")
    points = np.size(result.rate)
    if points > segments:
        raise InputError(f"the curve has {points} breakpoints, but scheduler.segments = {segments}")
    rate = checked_copy("rate", result.rate, (points,))
    if (np.diff(rate) < 0).any():
        raise InputError("the curve's rates must rise from one breakpoint to the next")
    value, bits = checked_copy("value", result.value, (points,)), checked_copy("bits", result.bits, (points, users))
    if isinstance(result, MeasuredCurve):
        return MeasuredCurve(rate, value, bits, checked_number("gap", result.gap, 0.0, 1.0))
    return Curve(rate, value, bits)
