"""Checks on numbers that a user's code may have made. The kernels themselves do not check their arguments."""

import math
import numbers
from typing import Any

import numpy as np
from numba.core.errors import NumbaError
from numpy import ndarray
from numpy.typing import ArrayLike

from common.arrays import Floats
from common.compiler.kernels import Matrix, Vector, kernel
from common.errors import InputError
from common.limits import LARGEST

_FLOAT = np.dtype(float)


@kernel(allocates=False)
def _is_within(numbers: Vector, highest: float) -> bool:
    """Whether every number lies from 0 to `highest`, and none is NaN."""
    within = True
    for index in range(numbers.size):
        within &= 0.0 <= numbers[index] <= highest
    return within


@kernel(allocates=False)
def _is_valid_problem(value: Matrix, gain: Matrix, leak: Matrix, cap: Vector, subchannels: int, flows: int) -> bool:
    if not value.shape == gain.shape == leak.shape == (subchannels, flows) or cap.size != flows:
        return False
    valid = True
    for flow in range(flows):
        valid &= cap[flow] >= 0.0
        for n in range(subchannels):
            for number in (value[n, flow], gain[n, flow], leak[n, flow]):
                valid &= 0.0 <= number <= LARGEST
    return valid


def is_ready_problem(value: Any, gain: Any, leak: Any, cap: Any, shape: tuple[int, int]) -> bool:
    """Whether a kernel can take all four arrays unchanged, with `cap` as [flow]. This is quicker than four checks."""
    try:
        return type(value) is type(gain) is type(leak) is type(cap) is ndarray and _is_valid_problem(
            value, gain, leak, cap, shape[0], shape[1]
        )
    except (TypeError, ValueError, NumbaError):  # another type of number, order or number of axes
        return False


def as_floats(given: ArrayLike) -> Floats:
    """The numbers as a writable, C-ordered array of floats. If `given` is one already, it is not copied."""
    if type(given) is ndarray and given.dtype == _FLOAT and given.flags.carray:
        return given
    if np.iscomplexobj(given):
        raise TypeError("they are complex")
    return np.array(given, float, order="C")


def checked_array(name: str, given: ArrayLike, shape: tuple[int, ...], highest: float = LARGEST) -> Floats:
    """The numbers, broadcast to this shape and each from 0 to `highest`. They are copied only if necessary."""
    try:
        array = as_floats(given)
        if array.shape != shape:
            array = np.broadcast_to(array, shape).copy()
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be real numbers that fit the shape {shape}: {error}") from None
    if not _is_within(array.ravel(), highest):
        raise InputError(f"{name} holds a negative, NaN or infinite value, or one above {LARGEST:g}")
    return array


def require_shape(name: str, given: ArrayLike, shape: tuple[int, ...]) -> None:
    if shape_of(name, given) != shape:
        raise InputError(f"{name} has the shape {shape_of(name, given)}, wanted {shape}")


def exact_array(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """As `checked_array`, but with no broadcasting."""
    require_shape(name, given, shape)
    return checked_array(name, given, shape)


def checked_number(name: str, given: object, low: float, high: float) -> float:
    if not isinstance(given, numbers.Real) or not low <= float(given) <= high:
        raise InputError(f"{name} = {given!r}: wanted a number from {low:g} to {high:g}")
    return float(given)


def shape_of(name: str, given: ArrayLike) -> tuple[int, ...]:
    try:
        return given.shape if type(given) is ndarray else np.shape(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None


def checked_cap(cap: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """[1, flow] if each cap limits a sum over the subchannels, and otherwise [subchannel, flow]."""
    if shape_of("cap", cap)[1:]:
        return checked_array("cap", cap, shape, math.inf)
    return checked_array("cap", cap, shape[1:], math.inf)[None, :]
