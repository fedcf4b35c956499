"""The revised simplex step, for a programme whose right-hand sides are all 1.

A column has at most four entries. The inverse is dense, but a step touches only the rows that the entering
column reaches, and those are few because a subchannel's rows have entries only in that subchannel's columns.
"""

from typing import NamedTuple

from common.arrays import Floats, Ints
from common.compiler.kernels import inlined, int64

ENTRIES = 4
SLACK = -1
ENTERING = int64(-1)  # the position of the column that is about to enter
_NONE = int64(-1)
_ZERO = 1e-14
_SMALLEST_PIVOT = 1e-10
_OVERSHOOT = 1e-11


class Basis(NamedTuple):
    """Arrays by position in the basis. The last position holds the column that is about to enter."""

    inverse: Floats  # [position, row]
    level: Floats  # the basic variables
    dual: Floats  # by row
    direction: Floats  # the inverse times the entering column
    rows: Ints  # [position, entry]
    entries: Floats  # [position, entry]
    cost: Floats
    label: Ints  # the caller's name for the column, or SLACK


@inlined
def set_slack(basis: Basis, position: int, row: int) -> None:
    for entry in range(ENTRIES):
        basis.rows[position, entry], basis.entries[position, entry] = row, 0.0
    basis.entries[position, 0], basis.cost[position], basis.label[position] = 1.0, 0.0, SLACK


@inlined
def add_row(basis: Basis, row: int) -> None:
    """Append a row that no basic column touches, with its slack in the basis."""
    for other in range(row):
        basis.inverse[row, other], basis.inverse[other, row] = 0.0, 0.0
    basis.inverse[row, row], basis.level[row], basis.dual[row] = 1.0, 1.0, 0.0
    set_slack(basis, row, row)


@inlined
def copy_column(source: Basis, position: int, target: Basis, to: int) -> None:
    for entry in range(ENTRIES):
        target.rows[to, entry] = source.rows[position, entry]
        target.entries[to, entry] = source.entries[position, entry]
    target.cost[to], target.label[to] = source.cost[position], source.label[position]


@inlined
def _find_direction(basis: Basis, size: int) -> None:
    rows, entries, inverse = basis.rows, basis.entries, basis.inverse
    for position in range(size):
        total = 0.0
        for entry in range(ENTRIES):
            total += inverse[position, rows[-1, entry]] * entries[-1, entry]
        basis.direction[position] = total


@inlined
def _exchange(basis: Basis, size: int, leaving: int, step: float) -> None:
    inverse, direction = basis.inverse, basis.direction
    reduced_cost = basis.cost[-1]
    for entry in range(ENTRIES):
        reduced_cost -= basis.dual[basis.rows[-1, entry]] * basis.entries[-1, entry]
    pivot_row, factor = inverse[leaving], 1.0 / direction[leaving]
    for row in range(size):
        pivot_row[row] *= factor
        basis.dual[row] += reduced_cost * pivot_row[row]
    for position in range(size):
        amount = direction[position]
        if position != leaving and abs(amount) > _ZERO:
            target = inverse[position]
            for row in range(size):
                target[row] -= amount * pivot_row[row]
            basis.level[position] -= amount * step
    basis.level[leaving] = step
    copy_column(basis, ENTERING, basis, leaving)


@inlined
def pivot(basis: Basis, size: int) -> bool:
    """Bring the entering column in, by Harris's ratio test. Returns False if no pivot element is large enough."""
    _find_direction(basis, size)
    direction, level = basis.direction, basis.level
    longest = 1e300
    for position in range(size):
        if direction[position] > _SMALLEST_PIVOT:
            longest = min(longest, (max(level[position], 0.0) + _OVERSHOOT) / direction[position])
    leaving, largest = _NONE, _SMALLEST_PIVOT
    for position in range(size):
        if direction[position] > largest and level[position] <= longest * direction[position]:
            leaving, largest = position, direction[position]
    if leaving < 0:
        return False
    _exchange(basis, size, leaving, max(level[leaving], 0.0) / largest)
    return True


@inlined
def rebuild(old: Basis, new: Basis, size: int) -> None:
    """Invert the columns of `old` again, into `new`. This removes the rounding errors of many updates."""
    for row in range(size):
        add_row(new, row)
        new.cost[row] = 1.0  # marks a slack that has to leave
    for position in range(size):
        if old.label[position] == SLACK:
            new.cost[old.rows[position, 0]] = 0.0
    for position in range(size):
        if old.label[position] == SLACK:
            continue
        copy_column(old, position, new, ENTERING)
        _find_direction(new, size)
        leaving, largest = _NONE, _ZERO
        for row in range(size):
            if new.label[row] == SLACK and new.cost[row] > 0.0 and abs(new.direction[row]) > largest:
                leaving, largest = row, abs(new.direction[row])
        if leaving >= 0:
            _exchange(new, size, leaving, new.level[leaving] / new.direction[leaving])
    for position in range(size):
        if new.label[position] == SLACK:
            new.cost[position] = 0.0
