"""Checks on what a plug-in returns. Each returns a copy, which the plug-in cannot change afterwards."""

import math

import numpy as np
from numpy.typing import ArrayLike

from common.arrays import Floats
from common.errors import InputError
from common.protocol.messages import MAX_PAYLOAD_BYTES
from common.scheduling.curve import Curve, MeasuredCurve
from common.solver.checks import checked_number, exact_array, require_shape
from common.solver.problem import Allocation


def checked_copy(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    return exact_array(name, given, shape).copy()


def checked_allocation(result: object, shape: tuple[int, ...]) -> Allocation:
    if not isinstance(result, Allocation):
        raise InputError(f"wanted an Allocation, got {type(result).__name__}")
    return Allocation(*(checked_copy(name, getattr(result, name), shape) for name in ("share", "power", "rate")))


def checked_curve(result: object, users: int, segments: float = math.inf) -> Curve:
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


def checked_payload(result: object) -> bytes:
    if not isinstance(result, bytes | bytearray):
        raise InputError(f"wanted bytes, got {type(result).__name__}")
    if len(result) > MAX_PAYLOAD_BYTES:
        raise InputError(f"it has {len(result)} bytes, and the limit is {MAX_PAYLOAD_BYTES}")
    return bytes(result)


def checked_report(result: object, users: int, segments: int) -> Curve | bytes:
    return checked_payload(result) if isinstance(result, bytes | bytearray) else checked_curve(result, users, segments)


def checked_grant(result: object, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """`shape` is that of the partition, [subchannel, user]."""
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise InputError(f"wanted the pair (rate, partition), got {type(result).__name__}")
    return checked_copy("rate", result[0], shape[:1]), checked_copy("the partition", result[1], shape)


def checked_belief(result: ArrayLike, shape: tuple[int, ...]) -> Floats:
    belief = checked_copy("the belief [subchannel, primary]", result, shape)
    if (belief > 1.0).any():
        raise InputError(f"the belief must hold probabilities from 0 to 1, but one is {belief.max():g}")
    return belief


def checked_weights(result: ArrayLike, users: int, relays: int) -> Floats:
    """A relay has no weight of its own. Its entry may be anything, such as the result of a division by zero."""
    require_shape("the weights", result, (users,))
    of_mobiles = checked_copy("the weights", np.asarray(result)[relays:], (users - relays,))
    return np.concatenate([np.zeros(relays), of_mobiles])
