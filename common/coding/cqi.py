"""The report and the grant of the `central-cqi` scheme. Powers are parts of the relay's power budget."""

import math

import numpy as np

from common.arrays import Floats
from common.coding.bits import Bytes, is_valid, new_reader, new_writer, put_bits, take_bits, written
from common.coding.grants import put_grant, take_grant
from common.coding.levels import (
    BITS_STEP,
    NOTHING,
    PART_STEP,
    WORTH_STEP,
    level_to_empty,
    nearest_level,
    number_at,
    put_by_user,
    put_level,
    take_by_user,
    take_level,
)
from common.compiler.kernels import Matrix, Vector, kernel

CQI_STEP = 0.15 * math.log(10.0)  # 1.5 dB, also for powers
_CQI_BITS = _IDLE_BITS = 4
_BEST_CQI, _SURELY_IDLE = (1 << _CQI_BITS) - 1, (1 << _IDLE_BITS) - 1
_ORDER = 3  # of the code for a difference of levels


@kernel
def write_cqi(snr: Matrix, idle: Vector, ceiling: Vector, weight: Vector, backlog: Vector) -> Bytes:
    """`snr` [subchannel, user] is φ at full power. `idle` is β and `ceiling` the most power, each [subchannel].

    A fixed table of 16 CQIs cannot span the SNRs of a cluster. So each user has a wideband level: the SNR of its best
    subchannel. CQI 15 is that level, and each lower CQI is one step less. CQI 0 means that the link is not usable.
    """
    subchannels, users = snr.shape
    stream = new_writer(2 * subchannels + users * (5 + subchannels))
    ceiling_level = weight_level = queue_level = wideband = 0
    for n in range(subchannels):
        put_bits(stream, int(_SURELY_IDLE * idle[n] + 0.5), _IDLE_BITS)
        ceiling_level = put_level(stream, nearest_level(ceiling[n], CQI_STEP), ceiling_level, _ORDER)
    for user in range(users):
        best = 0.0
        for n in range(subchannels):
            best = max(best, snr[n, user])
        wants_bits = best > 0.0 and weight[user] > 0.0 and backlog[user] > 0.0
        put_bits(stream, int(wants_bits), 1)
        if not wants_bits:
            continue
        weight_level = put_level(stream, nearest_level(weight[user], WORTH_STEP), weight_level, _ORDER)
        put_bits(stream, int(backlog[user] < math.inf), 1)
        if backlog[user] < math.inf:
            queue_level = put_level(stream, level_to_empty(backlog[user]), queue_level, _ORDER)
        wideband = put_level(stream, nearest_level(best, CQI_STEP), wideband, _ORDER)
        for n in range(subchannels):
            cqi = _BEST_CQI - wideband + nearest_level(snr[n, user], CQI_STEP) if snr[n, user] > 0.0 else 0
            put_bits(stream, max(cqi, 0), _CQI_BITS)
    return written(stream)


@kernel
def read_cqi(payload: bytearray, subchannels: int, users: int) -> tuple[Floats, Floats, Floats, Floats, Floats, bool]:
    """The arguments of `write_cqi`, and whether the payload was valid."""
    stream = new_reader(payload)
    snr, idle, ceiling = np.zeros((subchannels, users)), np.zeros(subchannels), np.zeros(subchannels)
    weight, backlog = np.zeros(users), np.full(users, np.inf)
    ceiling_level = weight_level = queue_level = wideband = 0
    for n in range(subchannels):
        idle[n] = take_bits(stream, _IDLE_BITS) / _SURELY_IDLE
        ceiling_level = take_level(stream, ceiling_level, _ORDER, CQI_STEP)
        ceiling[n] = number_at(ceiling_level, CQI_STEP)
    for user in range(users):
        if not take_bits(stream, 1):
            continue
        weight_level = take_level(stream, weight_level, _ORDER, WORTH_STEP)
        weight[user] = number_at(weight_level, WORTH_STEP)
        if take_bits(stream, 1):
            queue_level = take_level(stream, queue_level, _ORDER, BITS_STEP)
            backlog[user] = number_at(queue_level, BITS_STEP)
        wideband = take_level(stream, wideband, _ORDER, CQI_STEP)
        for n in range(subchannels):
            cqi = take_bits(stream, _CQI_BITS)
            snr[n, user] = number_at(wideband - _BEST_CQI + cqi, CQI_STEP) if cqi else 0.0
    return snr, idle, ceiling, weight, backlog, is_valid(stream)


@kernel
def write_both_phases(rate: Vector, partition: Matrix, share: Matrix, power: Matrix) -> Bytes:
    """A compact grant, and then the relay's shares and powers [subchannel, user] for phase two."""
    subchannels, users = share.shape
    stream = new_writer(subchannels * (4 + 5 * users))
    put_grant(stream, rate, partition)
    shares, power_level = np.zeros(users, np.int64), 0
    for n in range(subchannels):
        for user in range(users):
            shares[user] = nearest_level(share[n, user], PART_STEP) if share[n, user] > 0.0 else NOTHING
        put_by_user(stream, shares, 0)
        for user in range(users):
            if shares[user] != NOTHING:
                power_level = put_level(stream, nearest_level(power[n, user], CQI_STEP), power_level, _ORDER)
    return written(stream)


@kernel
def read_both_phases(payload: bytearray, subchannels: int, users: int) -> tuple[Floats, Floats, Floats, Floats, bool]:
    """The arguments of `write_both_phases`, and whether the payload was valid."""
    stream = new_reader(payload)
    rate, partition = take_grant(stream, subchannels, users)
    share, power = np.zeros((subchannels, users)), np.zeros((subchannels, users))
    shares, power_level = np.zeros(users, np.int64), 0
    for n in range(subchannels):
        take_by_user(stream, shares, 0, PART_STEP)
        for user in range(users):
            if shares[user] != NOTHING:
                power_level = take_level(stream, power_level, _ORDER, CQI_STEP)
                share[n, user], power[n, user] = number_at(shares[user], PART_STEP), number_at(power_level, CQI_STEP)
    return rate, partition, share, power, is_valid(stream)
