"""The compact form of a grant: the rate of each packet, and each user's part of it."""

import numpy as np

from common.arrays import Floats, Ints
from common.coding.bits import Bytes, Stream, is_valid, new_reader, new_writer, put_bits, take_bits, written
from common.coding.levels import (
    NOTHING,
    PART_STEP,
    RATE_STEP,
    SMALLEST,
    level_below,
    nearest_level,
    number_at,
    put_by_user,
    put_level,
    take_by_user,
    take_level,
)
from common.compiler.kernels import Matrix, Vector, inlined, kernel, subroutine
from common.link.rate import LN2, least_power

_RATE_ORDER = 7


@inlined
def _update_parts(partition: Floats, parts: Ints) -> bool:
    """Set `parts` [user] to the levels of one packet's partition, against its largest part. Did any change?"""
    largest, changed = 0.0, False
    for user in range(parts.size):
        largest = max(largest, partition[user])
    for user in range(parts.size):
        level = nearest_level(partition[user] / largest, PART_STEP) if partition[user] > 0.0 else NOTHING
        changed, parts[user] = changed or level != parts[user], level
    return changed


@subroutine
def put_grant(stream: Stream, rate: Floats, partition: Floats) -> None:
    """Rates are rounded down, so that the share and power that carried a packet still carry it."""
    parts, level = np.full(partition.shape[1], NOTHING), 0
    for n in range(rate.size):
        put_bits(stream, int(rate[n] >= SMALLEST), 1)
        if rate[n] >= SMALLEST:
            level = put_level(stream, level_below(rate[n], RATE_STEP), level, _RATE_ORDER)
            changed = _update_parts(partition[n], parts)  # most schedulers split all packets alike
            put_bits(stream, int(changed), 1)
            if changed:
                put_by_user(stream, parts, 0)


@subroutine
def take_grant(stream: Stream, subchannels: int, users: int) -> tuple[Floats, Floats]:
    """The rates [subchannel] and the partition [subchannel, user]. The parts of a packet are scaled to fill it."""
    rate, partition = np.zeros(subchannels), np.zeros((subchannels, users))
    parts, level = np.full(users, NOTHING), 0
    for n in range(subchannels):
        if take_bits(stream, 1):
            level = take_level(stream, level, _RATE_ORDER, RATE_STEP)
            rate[n], total = number_at(level, RATE_STEP), 0.0
            if take_bits(stream, 1):
                take_by_user(stream, parts, 0, PART_STEP)
            for user in range(users):
                partition[n, user] = number_at(parts[user], PART_STEP)
                total += partition[n, user]
            for user in range(users if total > 0.0 else 0):
                partition[n, user] /= total
    return rate, partition


@kernel
def write_grant(rate: Vector, partition: Matrix) -> Bytes:
    if partition.shape[0] != rate.size:
        raise ValueError("a partition needs one row for each rate")
    stream = new_writer(2 * partition.size + 3 * rate.size)
    put_grant(stream, rate, partition)
    return written(stream)


@kernel
def read_grant(payload: bytearray, subchannels: int, users: int) -> tuple[Floats, Floats, bool]:
    stream = new_reader(payload)
    rate, partition = take_grant(stream, subchannels, users)
    return rate, partition, is_valid(stream)


@kernel(allocates=False)
def trim_power(share: Matrix, power: Matrix, rate: Matrix, planned: Matrix, gain: Matrix, efficiency: float) -> None:
    """Lower `power` in place where a rate is below the one `planned`, so that the outage probability stays ε.

    Arrays are [subchannel, user].
    """
    for n in range(rate.shape[0]):
        for user in range(rate.shape[1]):
            if rate[n, user] < planned[n, user] and share[n, user] * gain[n, user] > 0.0:
                least = least_power(rate[n, user], share[n, user], gain[n, user], efficiency / LN2)
                power[n, user] = min(power[n, user], least)
