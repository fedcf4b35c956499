"""Checks on numbers that a user's code may have made. The kernels behind them check nothing."""

import math
import numbers
from typing import Any

import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import ArrayLike

from common.arrays import Floats
from common.compiler.kernels import Matrix, Vector, filler
from common.errors import InputError
from common.limits import LARGEST

_FLOAT = np.dtype(float)


@filler
def is_within(numbers: Vector, lowest: float, highest: float) -> bool:
    """Whether every number lies in this range, which NaN does not."""
    within = True
    for index in range(numbers.size):
        within &= lowest <= numbers[index] <= highest
    return within


@filler
def _is_sound(value: Matrix, gain: Matrix, leak: Matrix, cap: Vector, subchannels: int, flows: int) -> bool:
    if not value.shape == gain.shape == leak.shape == (subchannels, flows) or cap.size != flows:
        return False
    sound = True
    for flow in range(flows):
        sound &= cap[flow] >= 0.0
        for n in range(subchannels):
            for number in (value[n, flow], gain[n, flow], leak[n, flow]):
                sound &= 0.0 <= number <= LARGEST
    return sound


def is_ready_problem(value: Any, gain: Any, leak: Any, cap: Any, shape: tuple[int, int]) -> bool:
    """Whether all four are fit for a kernel as they are, with pooled caps. It is quicker than checking each."""
    try:
        return type(value) is type(gain) is type(leak) is type(cap) is np.ndarray and _is_sound(
            value, gain, leak, cap, *shape
        )
    except (TypeError, ValueError, NumbaError):  # another type of number, order or number of axes
        return False


def _is_ready(given: object, shape: tuple[int, ...]) -> bool:
    return type(given) is np.ndarray and given.shape == shape and given.dtype is _FLOAT and given.flags.carray


def checked_array(name: str, given: ArrayLike, shape: tuple[int, ...], highest: float = LARGEST) -> Floats:
    """The numbers, broadcast to this shape and each from 0 to `highest`. It is `given` itself if that is fit."""
    array: Floats = given  # type: ignore[assignment]
    if not _is_ready(given, shape):
        try:
            if np.iscomplexobj(given):
                raise TypeError("they are complex")
            array = np.array(np.broadcast_to(np.asarray(given, dtype=float), shape), order="C")
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{name} must be real numbers that fit the shape {shape}: {error}") from None
    if not is_within(array.ravel(), 0.0, highest):
        raise InputError(f"{name} holds a negative, NaN or infinite value, or one above {LARGEST:g}")
    return array


def exact_array(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """As `checked_array`, but with no broadcasting."""
    array = checked_array(name, given, shape)
    if array is not given and np.shape(given) != shape:
        raise InputError(f"{name} has the shape {np.shape(given)}, wanted {shape}")
    return array


def checked_number(name: str, given: object, low: float, high: float) -> float:
    if not isinstance(given, numbers.Real) or not low <= float(given) <= high:
        raise InputError(f"{name} = {given!r}: wanted a number from {low:g} to {high:g}")
    return float(given)


def shape_of(name: str, given: ArrayLike) -> tuple[int, ...]:
    try:
        return given.shape if type(given) is np.ndarray else np.shape(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None


def checked_cap(cap: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """[1, flow] if the caps are pooled over the subchannels, and else [subchannel, flow]."""
    if shape_of("cap", cap)[1:]:
        return checked_array("cap", cap, shape, math.inf)
    return checked_array("cap", cap, shape[1:], math.inf)[None, :]
