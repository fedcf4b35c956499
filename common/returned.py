"""Checks on what a plug-in returns, made before it is packed into a message."""

import numpy as np
from numpy.typing import ArrayLike

from common.arrays import Floats
from common.curve import Curve
from common.errors import InputError
from common.solver import Allocation, checked_array


def exact_array(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = checked_array(name, given, shape)
    if np.shape(given) != shape:
        raise InputError(f"{name} has the shape {np.shape(given)}, wanted {shape}")
    return array


def checked_allocation(result: object, shape: tuple[int, ...]) -> Allocation:
    if not isinstance(result, Allocation):
        raise InputError(f"wanted an Allocation, got {type(result).__name__}")
    return Allocation(*(exact_array(name, getattr(result, name), shape) for name in ("share", "power", "rate")))


def checked_curve(result: object, users: int, segments: int) -> Curve:
    if not isinstance(result, Curve):
        raise InputError(f"wanted a Curve, got {type(result).__name__}")
    points = np.size(result.rate)
    if points > segments:
        raise InputError(f"the curve has {points} breakpoints, but scheduler.segments = {segments}")
    rate = exact_array("rate", result.rate, (points,))
    if (np.diff(rate) < 0).any():
        raise InputError("the curve's rates must rise from one breakpoint to the next")
    return Curve(rate, exact_array("value", result.value, (points,)), exact_array("bits", result.bits, (points, users)))
