"""Positive numbers on a logarithmic grid. The number of level i is exp(i·step).

A level is written as its difference from an earlier level of the same payload. So the precision is the same at every
scale, and no payload depends on an earlier payload.
"""

import math

from common.arrays import Ints
from common.coding.bits import Stream, checked, put_number, put_signed, take_number, take_signed, width_of
from common.compiler.kernels import inlined

SMALLEST, GREATEST = 1e-40, 1e40  # the range of every grid
NOTHING = -(1 << 30)  # the level that stands for zero

RATE_STEP = math.log(2.0) / 64  # 1.1%, for the rate of a packet
WORTH_STEP = math.log(1.1)  # for slopes and weights
BITS_STEP = math.log(2.0) / 3  # 26%, for a user's bits in a report
PART_STEP = BITS_STEP / 2  # 12%, for a user's part of a packet; the ratios of reported bits lie on this grid


@inlined
def _place(number: float, step: float) -> float:
    return math.log(min(max(number, SMALLEST), GREATEST)) / step


@inlined
def nearest_level(number: float, step: float) -> int:
    return math.floor(_place(number, step) + 0.5)


@inlined
def level_below(number: float, step: float) -> int:
    return math.floor(_place(number, step))


@inlined
def level_to_empty(queued: float) -> int:
    """The level of bits that a relay asks for to empty a queue, although the BS rounds each packet's rate down.

    If the relay asked for less, the end of a user's last packet would wait for another frame.
    """
    return math.ceil(_place(queued * math.exp(RATE_STEP), BITS_STEP))


@inlined
def number_at(level: int, step: float) -> float:
    return 0.0 if level == NOTHING else math.exp(level * step)


@inlined
def put_level(stream: Stream, level: int, previous: int, order: int) -> int:
    """Returns the level, which the next one is written against."""
    put_signed(stream, level - previous, order)
    return level


@inlined
def take_level(stream: Stream, previous: int, order: int, step: float) -> int:
    highest = math.ceil(math.log(GREATEST) / step)
    return checked(stream, previous + take_signed(stream, order), -highest, highest)


@inlined
def _gap_order(users: int, listed: int) -> int:
    """The order of code that suits the gaps between the listed users."""
    return width_of(users // (2 * max(listed, 1)))


@inlined
def put_by_user(stream: Stream, levels: Ints, previous: int) -> int:
    """Write how many users have a level, and for each the number of users skipped and its level.

    So the size follows the users who are served, and hardly grows with the others. Returns the last level.
    """
    listed, skipped = 0, 0
    for user in range(levels.size):
        listed += levels[user] != NOTHING
    put_number(stream, listed, 2)
    for user in range(levels.size):
        if levels[user] == NOTHING:
            skipped += 1
        else:
            put_number(stream, skipped, _gap_order(levels.size, listed))
            previous, skipped = put_level(stream, levels[user], previous, 3), 0
    return previous


@inlined
def take_by_user(stream: Stream, levels: Ints, previous: int, step: float) -> int:
    """Fill `levels` [user]. Returns the last level."""
    for user in range(levels.size):
        levels[user] = NOTHING
    listed, user = checked(stream, take_number(stream, 2), 0, levels.size), -1
    for _ in range(listed):
        user = checked(stream, user + 1 + take_number(stream, _gap_order(levels.size, listed)), 0, levels.size - 1)
        previous = levels[user] = take_level(stream, previous, 3, step)
    return previous
