"""The compact form of a curve: a few breakpoints, each with its segment's slope and its users' bits."""

import numpy as np

from common.arrays import Bools, Floats
from common.coding.bits import Bytes, checked, is_valid, new_reader, new_writer, put_bits, take_bits, written
from common.coding.levels import (
    BITS_STEP,
    NOTHING,
    WORTH_STEP,
    level_to_empty,
    nearest_level,
    number_at,
    put_by_user,
    put_level,
    take_by_user,
    take_level,
)
from common.compiler.kernels import Matrix, Vector, kernel, subroutine

CURVE_FORM = 0  # the first bit of the payload
MOST_POINTS = 3
_COUNT_BITS = 2
_SLOPE_ORDER = 4
_NEARLY_ALL = 0.99  # a breakpoint with this part of a user's backlog is meant to empty the queue


@subroutine
def _choose_points(rate: Floats, value: Floats) -> Bools:
    """Which breakpoints to keep: first the highest, then each time the one furthest above the lines between those."""
    kept, top, top_value = np.zeros(rate.size, np.bool_), -1, 0.0
    for point in range(rate.size):
        if rate[point] > 0.0 and value[point] > top_value:
            top, top_value = point, value[point]
    if top < 0:
        return kept
    kept[top] = True
    for _ in range(MOST_POINTS - 1):
        best, best_height, start_rate, start_value, first = top, 0.0, 0.0, 0.0, 0
        for end in range(top + 1):
            if kept[end]:
                slope = (value[end] - start_value) / (rate[end] - start_rate)
                for point in range(first, end):
                    height = value[point] - start_value - slope * (rate[point] - start_rate)
                    if start_rate < rate[point] < rate[end] and height > best_height:
                        best, best_height = point, height
                start_rate, start_value, first = rate[end], value[end], end + 1
        kept[best] = True
    return kept


@kernel
def write_curve(rate: Vector, value: Vector, bits: Matrix, backlog: Vector) -> Bytes:
    """A breakpoint's rate is not written, because it is the sum of its users' bits."""
    users = backlog.size
    if value.size != rate.size or bits.shape != (rate.size, users):
        raise ValueError("a curve needs one value and one row of bits for each of its rates")
    stream, kept = new_writer(1 + MOST_POINTS * (2 + 2 * users)), _choose_points(rate, value)
    put_bits(stream, CURVE_FORM, 1)
    count = 0
    for point in range(rate.size):
        count += kept[point]
    put_bits(stream, count, _COUNT_BITS)
    levels, slope_level, bits_level, start_rate, start_value = np.zeros(users, np.int64), 0, 0, 0.0, 0.0
    for point in range(rate.size):
        if not kept[point]:
            continue
        slope = (value[point] - start_value) / (rate[point] - start_rate)
        slope_level = put_level(stream, nearest_level(slope, WORTH_STEP), slope_level, _SLOPE_ORDER)
        start_rate, start_value, total = rate[point], value[point], 0.0
        for user in range(users):
            total += bits[point, user]
        for user in range(users):  # a plug-in's bits may give only the proportions
            own = rate[point] * (bits[point, user] / total) if total > 0.0 else 0.0
            if own <= 0.0:
                levels[user] = NOTHING
            else:
                empties = own >= _NEARLY_ALL * backlog[user]
                levels[user] = level_to_empty(own) if empties else nearest_level(own, BITS_STEP)
        bits_level = put_by_user(stream, levels, bits_level)
    return written(stream)


@kernel
def read_curve(payload: bytearray, users: int) -> tuple[Floats, Floats, Floats, bool]:
    """The rates and values [point], the bits [point, user], and whether the payload was valid."""
    stream = new_reader(payload)
    checked(stream, take_bits(stream, 1), CURVE_FORM, CURVE_FORM)
    count = take_bits(stream, _COUNT_BITS)
    rate, value, bits = np.zeros(count), np.zeros(count), np.zeros((count, users))
    levels, slope_level, bits_level, start_rate, start_value = np.zeros(users, np.int64), 0, 0, 0.0, 0.0
    for point in range(count):
        slope_level = take_level(stream, slope_level, _SLOPE_ORDER, WORTH_STEP)
        bits_level = take_by_user(stream, levels, bits_level, BITS_STEP)
        for user in range(users):
            bits[point, user] = number_at(levels[user], BITS_STEP)
            rate[point] += bits[point, user]
        rate[point] = max(rate[point], start_rate)  # rounding may have swapped two breakpoints that were close
        value[point] = start_value + number_at(slope_level, WORTH_STEP) * (rate[point] - start_rate)
        start_rate, start_value = rate[point], value[point]
    return rate, value, bits, is_valid(stream)
