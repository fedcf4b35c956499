"""The exact solver: column generation over (subchannel, flow, power density).

Every row is scaled to a right-hand side of 1. Row 0 is the power budget, rows 1 + 2n and 2 + 2n are
subchannel n's shares and interference, and a cap gets its row when its flow first enters.
"""

import math
from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Ints
from common.compiler.kernels import Matrix, inlined, int64, kernel, subroutine
from common.link.rate import LN2, log1p
from common.solver.basis import ENTERING, ENTRIES, SLACK, Basis, add_row, pivot, rebuild, set_slack
from common.solver.duality import (
    best_flow,
    best_single_use,
    cap_worth,
    drop_dominated,
    exclude_tiny_caps,
    most_power,
    relative_gap,
    weighted_sum,
)
from common.solver.feasibility import repair
from common.solver.limits import LimitsTuple

_THRESHOLD_STEP = 0.5  # when no column gains more than the threshold, it falls to this part of the best gain
_NEGLIGIBLE_LEVEL = 1e-12
_START = int64(0)
_NO_FLOW, _BELOW_CUTOFF = -1, -2
_MOST_REBUILDS = 8


class Problem(NamedTuple):
    """The arguments of `column_generation`, with `nats` for g / ln 2 and `scale` a lower bound on the optimum.

    `value` is 0 where a flow is dominated, so that the search skips it.
    """

    value: Floats
    gain: Floats
    leak: Floats
    cap: Floats
    limits: LimitsTuple
    nats: float
    tolerance: float
    max_pivots: int
    cutoff: float
    scale: float


class Caps(NamedTuple):
    price: Floats  # μ, in the shape of the caps
    row: Ints  # likewise: each cap's row, or 0 while it has none
    owner: Ints  # [row past the fixed ones, 2]: the cap's pool and flow


class Column(NamedTuple):
    """The best use of subchannel n at these prices. A negative `flow` is the reason why no column enters."""

    n: int
    flow: int
    worth: float  # X
    density: float  # s
    power_price: float  # ν
    leak_price: float  # η
    share_price: float  # λ


@subroutine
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


@inlined
def _entering_density(best: float, start: float, weight: float, gain: float, price: float, need: float) -> float:
    """The density to enter with: near `start` if that already earns `need`, else nearer to `best`.

    While the price of power is still near zero, the best density is huge, and entering there would waste many pivots.
    """
    density = start
    while 0.0 < density < best and weight * log1p(density * gain) - price * density < need:
        density *= 4.0
    return min(density, best)


@inlined
def _read_duals(basis: Basis, size: int) -> tuple[float, int]:
    """The objective, and the row with the lowest multiplier."""
    objective, lowest = 0.0, 0
    for row in range(size):
        objective += basis.dual[row]
        if basis.dual[row] < basis.dual[lowest]:
            lowest = row
    return objective, lowest


@inlined
def _read_allocation(
    basis: Basis, size: int, value: Floats, budget: float, share: Floats, power: Floats, rate: Floats
) -> None:
    for n in range(share.shape[0]):
        for flow in range(share.shape[1]):
            share[n, flow], power[n, flow], rate[n, flow] = 0.0, 0.0, 0.0
    for position in range(size):
        if basis.label[position] != SLACK and basis.level[position] > _NEGLIGIBLE_LEVEL:
            n, flow = divmod(basis.label[position], share.shape[1])
            power[n, flow] += basis.level[position] * basis.entries[position, 0] * budget
            share[n, flow] += basis.level[position] * basis.entries[position, 1]
            rate[n, flow] += basis.level[position] * basis.cost[position] / value[n, flow]


@inlined
def _remove_tiny_packets(value: Floats, share: Floats, power: Floats, rate: Floats, spare: float) -> float:
    """Remove packets that are together worth less than `spare`, the unused part of the tolerance. Returns their worth.

    Rounding errors leave a tiny backlog, and sending it would count as a packet and perhaps as a collision.
    """
    candidates, removed = 0, 0.0
    for n in range(value.shape[0]):
        for flow in range(value.shape[1]):
            candidates += rate[n, flow] > 0.0 and value[n, flow] * rate[n, flow] <= spare
    for n in range(value.shape[0] if candidates else 0):
        for flow in range(value.shape[1]):
            if value[n, flow] * rate[n, flow] * candidates <= spare:
                removed += value[n, flow] * rate[n, flow]
                share[n, flow], power[n, flow], rate[n, flow] = 0.0, 0.0, 0.0
    return removed


@inlined
def _price_caps(duals: Floats, cap: Floats, caps: Caps, margin: float) -> None:
    """Set μ from the caps' rows. The margin stops a rounding error from selecting a flow whose small cap is full."""
    for row in range(duals.size):
        pool, flow = caps.owner[row, 0], caps.owner[row, 1]
        caps.price[pool, flow] = max(duals[row] + margin / duals.size, 0.0) / cap[pool, flow]


@inlined
def _best_column(problem: Problem, basis: Basis, caps: Caps, n: int, power_price: float) -> Column:
    _, _, limit, top_snr = problem.limits
    leak_price = max(basis.dual[2 + 2 * n], 0.0) / limit
    links = (problem.value, problem.gain, problem.leak)
    flow, worth, density = best_flow(n, *links, caps.price, problem.nats, top_snr, power_price, leak_price)
    return Column(n, flow, worth, density, power_price, leak_price, basis.dual[1 + 2 * n])


@inlined
def _choose(
    problem: Problem, basis: Basis, caps: Caps, n: int, power_price: float, threshold: float, lowest_threshold: float
) -> tuple[Column, float]:
    """Find a column that gains more than the threshold, starting after subchannel n. Returns it and the new threshold.

    The threshold falls only when no column exceeds it, so that large improvements come before small ones.
    """
    subchannels, (_, budget, limit, _) = problem.value.shape[0], problem.limits
    while True:
        best_gain, bound = 0.0, power_price * budget
        for _ in range(subchannels):
            n = n + 1 if n + 1 < subchannels else 0
            column = _best_column(problem, basis, caps, n, power_price)
            bound += column.leak_price * limit + column.worth
            if column.flow >= 0:
                if column.worth - column.share_price > max(threshold, lowest_threshold):
                    return column, threshold
                best_gain = max(best_gain, column.worth - column.share_price)
        if bound < problem.cutoff and bound + cap_worth(problem.cap, caps.price) < problem.cutoff:
            return Column(n, _BELOW_CUTOFF, 0.0, 0.0, power_price, 0.0, 0.0), threshold
        if best_gain <= lowest_threshold:
            return Column(n, _NO_FLOW, 0.0, 0.0, power_price, 0.0, 0.0), threshold
        threshold = _THRESHOLD_STEP * best_gain


@inlined
def _needs_row(cap: Floats, caps: Caps, column: Column) -> bool:
    pool = column.n if cap.shape[0] > 1 else 0
    return bool(caps.row[pool, column.flow] == 0 and cap[pool, column.flow] < math.inf)


@inlined
def _set_entering(problem: Problem, basis: Basis, caps: Caps, size: int, column: Column) -> int:
    """Store the column as the entering one, scaled so that its largest entry is 1. Returns the number of rows."""
    value, gain, leak, cap, (_, budget, limit, _), nats = problem[:6]
    n, flow, worth, density, power_price, leak_price, share_price = column
    pool = n if cap.shape[0] > 1 else 0
    if _needs_row(cap, caps, column):
        add_row(basis, size)
        owner = caps.owner[size - 1 - 2 * value.shape[0]]
        caps.row[pool, flow], owner[0], owner[1], size = size, pool, flow, size + 1
    density = _entering_density(
        density,
        most_power(leak[n, flow], budget, limit),
        nats * (value[n, flow] - caps.price[pool, flow]),
        gain[n, flow],
        power_price + leak_price * leak[n, flow],
        share_price + 0.1 * (worth - share_price),
    )
    bits = nats * log1p(density * gain[n, flow])
    power, leaked, load = density / budget, density * leak[n, flow] / limit, bits / cap[pool, flow]
    rows, entries, scale = basis.rows, basis.entries, 1.0 / max(1.0, power, leaked, load)
    rows[-1, 0], rows[-1, 1], rows[-1, 2], rows[-1, 3] = 0, 1 + 2 * n, 2 + 2 * n, caps.row[pool, flow]
    entries[-1, 0], entries[-1, 1], entries[-1, 2], entries[-1, 3] = power * scale, scale, leaked * scale, load * scale
    basis.cost[-1], basis.label[-1] = bits * value[n, flow] * scale, n * value.shape[1] + flow
    return size


@inlined
def _improve(
    problem: Problem, basis: Basis, caps: Caps, size: int, pivots: int, n: int, threshold: float
) -> tuple[int, int, float, Column]:
    """Pivot while the objective rises.

    Returns the number of rows, the number of pivots, the threshold, and any column that the basis has no room for.
    """
    subchannels, budget = problem.value.shape[0], problem.limits[1]
    while True:
        objective, lowest = _read_duals(basis, size)
        allowance = 0.25 * problem.tolerance * max(objective, problem.scale)
        power_price = max(basis.dual[0], 0.25 * allowance) / budget  # a price of zero gives an infinite bound
        _price_caps(basis.dual[1 + 2 * subchannels : size], problem.cap, caps, 0.25 * allowance)
        if pivots >= problem.max_pivots:
            break
        if basis.dual[lowest] < -allowance / size:
            set_slack(basis, ENTERING, lowest)
        else:
            column, threshold = _choose(problem, basis, caps, n, power_price, threshold, 2.0 * allowance / subchannels)
            if column.flow < 0 or (size == basis.level.size and _needs_row(problem.cap, caps, column)):
                return size, pivots, threshold, column
            size, n = _set_entering(problem, basis, caps, size, column), column.n
        if not pivot(basis, size):
            break
        pivots += 1
    return size, pivots, threshold, Column(n, _NO_FLOW, 0.0, 0.0, power_price, 0.0, 0.0)


@inlined
def _certify(
    problem: Problem,
    basis: Basis,
    caps: Caps,
    size: int,
    power_price: float,
    share: Floats,
    power: Floats,
    rate: Floats,
) -> tuple[float, float]:
    """Fill in the allocation, and return its objective and its gap.

    The gap compares the repaired allocation with the dual function, so it is valid even if the basis is inaccurate.
    """
    value, gain, leak, cap, limits = problem[:5]
    _, budget, limit, _ = limits
    _read_allocation(basis, size, value, budget, share, power, rate)
    repair(share, power, rate, gain, leak, cap, limits)
    objective, bound = weighted_sum(value, rate), power_price * budget + cap_worth(cap, caps.price)
    for n in range(value.shape[0]):
        column = _best_column(problem, basis, caps, n, power_price)
        bound = bound + column.leak_price * limit + column.worth
    objective -= _remove_tiny_packets(value, share, power, rate, objective - (1.0 - 0.99 * problem.tolerance) * bound)
    return objective, relative_gap(objective, bound)


@kernel
def column_generation(
    value: Matrix,
    gain: Matrix,
    leak: Matrix,
    cap: Matrix,
    limits: LimitsTuple,
    tolerance: float,
    max_pivots: int,
    cutoff: float,
) -> tuple[Floats, Floats, Floats, float, float, int]:
    """Return a feasible share, power and rate, their objective, its certified gap and the pivots made.

    If the optimum is proved to be below `cutoff`, the search stops early and everything returned is 0.
    """
    share, power, rate = np.zeros(value.shape), np.zeros(value.shape), np.zeros(value.shape)
    scale = best_single_use(value, gain, leak, cap, limits)
    if scale <= 0.0:
        return share, power, rate, 0.0, 0.0, 0
    kept = np.empty(value.shape)
    drop_dominated(value, gain, leak, cap, kept)
    problem = Problem(kept, gain, leak, cap, limits, limits[0] / LN2, tolerance, max_pivots, cutoff, scale)
    caps = Caps(np.zeros(cap.shape), np.zeros(cap.shape, np.int64), np.empty((cap.size, 2), np.int64))
    exclude_tiny_caps(value, cap, caps.price, 0.1 * tolerance * scale / cap.size)
    size = 1 + 2 * value.shape[0]
    basis = _empty_basis(size + min(cap.size, 64))
    for row in range(size):
        add_row(basis, row)

    pivots = rebuilds = n = _START
    threshold = scale
    while True:
        size, pivots, threshold, column = _improve(problem, basis, caps, size, pivots, n, threshold)
        if column.flow == _BELOW_CUTOFF:
            return np.zeros(value.shape), np.zeros(value.shape), np.zeros(value.shape), 0.0, 0.0, 0
        is_full, n = column.flow >= 0, column.n
        if not is_full:
            objective, gap = _certify(problem, basis, caps, size, column.power_price, share, power, rate)
            if gap <= tolerance or pivots >= max_pivots or rebuilds == _MOST_REBUILDS:
                return share, power, rate, objective, gap, pivots
            rebuilds += 1
        old, basis = basis, _empty_basis(basis.level.size * (2 if is_full else 1))
        rebuild(old, basis, size)
        if is_full:
            size = _set_entering(problem, basis, caps, size, column)
            pivots += 1 if pivot(basis, size) else 0
