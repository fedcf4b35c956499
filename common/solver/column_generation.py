"""The exact solver: column generation over (subchannel, flow, power density).

Every row is scaled to a right-hand side of 1. Row 0 is the power budget, rows 1 + 2n and 2 + 2n are
subchannel n's shares and interference, and a cap gets its row when its flow first enters.
"""

import math

import numpy as np

from common.arrays import Floats, Ints
from common.compiler.kernels import Matrix, helper, inner, kernel
from common.link.rate import LN2, log1p
from common.solver.basis import ENTRIES, SLACK, Basis, add_row, pivot, rebuild, set_slack
from common.solver.duality import (
    best_flow,
    best_single_use,
    cap_worth,
    most_power,
    relative_gap,
    weighted_sum,
    write_off_tiny_caps,
)
from common.solver.lawful import repair

_BAR = 0.5  # when no column clears the bar, it drops to this part of the best gain
_DUST = 1e-12
_MOST_REBUILDS = 8


@helper
def _empty_basis(room: int) -> Basis:
    return Basis(
        np.empty((room, room)),
        np.empty(room),
        np.empty(room),
        np.empty(room),
        np.empty((room + 1, ENTRIES), np.int64),
        np.empty((room + 1, ENTRIES)),
        np.empty(room + 1),
        np.empty(room + 1, np.int64),
    )


@inner
def _modest_density(best: float, start: float, weight: float, gain: float, price: float, need: float) -> float:
    """The density to enter with: near `start` if that already earns `need`, else nearer to `best`.

    While power is still free, the best density is astronomic, and entering there would waste many pivots.
    """
    density = start
    while 0.0 < density < best and weight * log1p(density * gain) - price * density < need:
        density *= 4.0
    return min(density, best)


@inner
def _stage(basis: Basis, n: int, cap_row: int, power: float, leak: float, load: float, cost: float) -> None:
    """Make a whole share of subchannel n the entering column, scaled so that its largest entry is 1."""
    rows, entries = basis.rows, basis.entries
    scale = 1.0 / max(1.0, power, leak, load)
    rows[-1, 0], rows[-1, 1], rows[-1, 2], rows[-1, 3] = 0, 1 + 2 * n, 2 + 2 * n, cap_row
    entries[-1, 0], entries[-1, 1] = power * scale, scale
    entries[-1, 2], entries[-1, 3] = leak * scale, load * scale
    basis.cost[-1] = cost * scale


@inner
def _read_duals(basis: Basis, size: int) -> tuple[float, int]:
    """The objective, and the row with the lowest multiplier."""
    objective, lowest = 0.0, 0
    for row in range(size):
        objective += basis.dual[row]
        if basis.dual[row] < basis.dual[lowest]:
            lowest = row
    return objective, lowest


@inner
def _price_caps(duals: Floats, cap: Floats, cap_of_row: Ints, margin: float, cap_price: Floats) -> None:
    """Set μ from the caps' rows. The margin keeps rounding from making a small, full cap look attractive."""
    for row in range(duals.size):
        pool, flow = divmod(cap_of_row[row], cap.shape[1])
        cap_price[pool, flow] = max(duals[row] + margin / duals.size, 0.0) / cap[pool, flow]


@inner
def _read_allocation(
    basis: Basis, size: int, value: Floats, budget: float, share: Floats, power: Floats, rate: Floats
) -> None:
    for n in range(share.shape[0]):
        for flow in range(share.shape[1]):
            share[n, flow], power[n, flow], rate[n, flow] = 0.0, 0.0, 0.0
    for position in range(size):
        if basis.label[position] != SLACK and basis.level[position] > _DUST:
            n, flow = divmod(basis.label[position], share.shape[1])
            power[n, flow] += basis.level[position] * basis.entries[position, 0] * budget
            share[n, flow] += basis.level[position] * basis.entries[position, 1]
            rate[n, flow] += basis.level[position] * basis.cost[position] / value[n, flow]


@inner
def _sweep_dust(value: Floats, share: Floats, power: Floats, rate: Floats, spare: float) -> float:
    """Leave out packets that are together worth less than the tolerance has to `spare`; return their worth.

    Rounding leaves a trace of backlog, and sending it would count as a packet and perhaps as a collision.
    """
    candidates, swept = 0, 0.0
    for n in range(value.shape[0]):
        for flow in range(value.shape[1]):
            candidates += rate[n, flow] > 0.0 and value[n, flow] * rate[n, flow] <= spare
    for n in range(value.shape[0] if candidates else 0):
        for flow in range(value.shape[1]):
            if value[n, flow] * rate[n, flow] * candidates <= spare:
                swept += value[n, flow] * rate[n, flow]
                share[n, flow], power[n, flow], rate[n, flow] = 0.0, 0.0, 0.0
    return swept


@kernel
def column_generation(
    value: Matrix,
    gain: Matrix,
    leak: Matrix,
    cap: Matrix,
    efficiency: float,
    budget: float,
    limit: float,
    top_snr: float,
    tolerance: float,
    max_pivots: int,
) -> tuple[Floats, Floats, Floats, float, float, int]:
    """Return a feasible share, power and rate, their objective, its certified gap and the pivots made."""
    subchannels, flows = value.shape
    nats = efficiency / LN2
    share, power, rate = np.zeros(value.shape), np.zeros(value.shape), np.zeros(value.shape)
    scale = best_single_use(value, gain, leak, cap, nats, budget, limit, top_snr)
    if scale <= 0.0:
        return share, power, rate, 0.0, 0.0, 0
    cap_price, row_of_cap = np.zeros(cap.shape), np.zeros(cap.shape, np.int64)
    write_off_tiny_caps(value, cap, cap_price, 0.1 * tolerance * scale / cap.size)
    fixed_rows = size = 1 + 2 * subchannels
    room = size + min(cap.size, 64)
    basis, cap_of_row = _empty_basis(room), np.empty(cap.size, np.int64)
    for row in range(size):
        add_row(basis, row)

    pivots = rebuilds = n = 0
    bar = scale  # only a column that gains this much enters, so that coarse moves come before fine ones
    while True:
        objective, lowest = _read_duals(basis, size)
        allowance = 0.25 * tolerance * max(objective, scale)
        power_price = max(basis.dual[0], 0.25 * allowance) / budget  # a zero price would bound nothing
        _price_caps(basis.dual[fixed_rows:size], cap, cap_of_row, 0.25 * allowance, cap_price)
        moved = False
        if pivots < max_pivots and basis.dual[lowest] < -allowance / size:
            set_slack(basis, -1, lowest)
            moved = pivot(basis, size)
        else:
            settled, best_gain, lowest_bar = 0, 0.0, 2.0 * allowance / subchannels
            while pivots < max_pivots and not moved:
                if settled == subchannels:
                    if best_gain <= lowest_bar:
                        break
                    settled, best_gain, bar = 0, 0.0, _BAR * best_gain
                n = (n + 1) % subchannels
                settled += 1
                leak_price, share_price = max(basis.dual[2 + 2 * n], 0.0) / limit, basis.dual[1 + 2 * n]
                flow, worth, density = best_flow(
                    n, value, gain, leak, cap_price, nats, top_snr, power_price, leak_price
                )
                if flow < 0:
                    continue
                if worth - share_price <= max(bar, lowest_bar):
                    best_gain = max(best_gain, worth - share_price)
                    continue
                pool = n if cap.shape[0] > 1 else 0
                if row_of_cap[pool, flow] == 0 and cap[pool, flow] < math.inf:
                    if size == room:
                        room *= 2
                        old, basis = basis, _empty_basis(room)
                        rebuild(old, basis, size)
                    add_row(basis, size)
                    row_of_cap[pool, flow], cap_of_row[size - fixed_rows] = size, pool * flows + flow
                    size += 1
                density = _modest_density(
                    density,
                    most_power(leak[n, flow], budget, limit),
                    nats * (value[n, flow] - cap_price[pool, flow]),
                    gain[n, flow],
                    power_price + leak_price * leak[n, flow],
                    share_price + 0.1 * (worth - share_price),
                )
                bits = nats * log1p(density * gain[n, flow])
                used_power, used_leak = density / budget, density * leak[n, flow] / limit
                load, cost = bits / cap[pool, flow], bits * value[n, flow]
                _stage(basis, n, row_of_cap[pool, flow], used_power, used_leak, load, cost)
                basis.label[-1] = n * flows + flow
                moved = pivot(basis, size)
        if moved:
            pivots += 1
            continue

        # The certificate trusts nothing in the basis: it is the repaired result against the dual function.
        _read_allocation(basis, size, value, budget, share, power, rate)
        repair(share, power, rate, gain, leak, cap, nats, budget, limit, top_snr)
        objective = weighted_sum(value, rate)
        bound = power_price * budget + cap_worth(cap, cap_price)
        for other in range(subchannels):
            leak_price = max(basis.dual[2 + 2 * other], 0.0) / limit
            bound += leak_price * limit
            bound += best_flow(other, value, gain, leak, cap_price, nats, top_snr, power_price, leak_price)[1]
        objective -= _sweep_dust(value, share, power, rate, objective - (1.0 - 0.99 * tolerance) * bound)
        gap = relative_gap(objective, bound)
        if gap <= tolerance or pivots >= max_pivots or rebuilds == _MOST_REBUILDS:
            return share, power, rate, objective, gap, pivots
        rebuilds += 1
        old, basis = basis, _empty_basis(room)
        rebuild(old, basis, size)
