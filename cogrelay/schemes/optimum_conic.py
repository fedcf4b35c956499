"""Solves a `Program` with CVXPY and Clarabel, and bounds its optimum from below and from above."""

import importlib
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cogrelay.schemes.optimum_program import Program
from common.arrays import Floats, Ints
from common.errors import InputError

_WEAK_SNR = 1e-3  # below this, an exponential cone loses the rate to rounding


def import_cvxpy() -> Any:
    try:
        importlib.import_module("clarabel")
        return importlib.import_module("cvxpy")
    except ImportError as error:
        raise InputError(
            "the centralized optimum needs CVXPY and Clarabel: install the `optimum` extra, "
            "as in pip install '.[optimum]' in cogrelay's folder"
        ) from error


@dataclass(frozen=True, eq=False)
class Point:
    """A feasible point of a `Program`, in its units."""

    share: Floats
    power: Floats
    rate: Floats
    bits: Floats
    value: float


class ConicModel:
    """A `Program` in CVXPY, and the two bounds that its latest solution gives."""

    def __init__(self, program: Program) -> None:
        self.cvxpy = cp = import_cvxpy()
        self.program = program
        self.share, self.power, self.rate = (cp.Variable(program.snr.size, nonneg=True) for _ in range(3))
        # With no portion there is one unused variable, since CVXPY refuses an empty one.
        self.bits = cp.Variable(max(program.bits_unit.size, 1), nonneg=True)
        self.power_rows = sparse.vstack([program.band_rows, program.budget_rows], format="csr")
        self.power_limits = self.power_rows @ self.power <= 1
        self.balances = []
        if program.bits_unit.size:
            self.balances = [
                program.packed @ self.bits == program.packets @ self.rate,
                program.sent @ self.rate <= program.decoded @ self.bits,
            ]
        constraints = [program.band_rows @ self.share <= 1, self.power_limits, self.bits <= 1, *self.balances]
        self.backlog_limits = program.backlog_rows @ self.rate <= 1 if program.backlog_rows.nnz else None
        if self.backlog_limits is not None:
            constraints.append(self.backlog_limits)
        if math.isfinite(program.max_nats):
            constraints.append(cp.multiply(program.nats / program.max_nats, self.rate) <= self.share)
        weak = program.snr < _WEAK_SNR
        if weak.any():
            constraints += self._weak_capacity(np.flatnonzero(weak))
        if not weak.all():
            constraints.append(self._capacity(np.flatnonzero(~weak)))
        self.problem = cp.Problem(cp.Maximize(program.worth @ self.rate), constraints)

    def _capacity(self, links: Ints) -> Any:
        """nats·rate ≤ α·ln(1 + snr·p/α), divided through by 1 + snr to keep the cone's entries near 1."""
        cp, snr, share = self.cvxpy, self.program.snr[links], self.share[links]
        return cp.ExpCone(
            cp.multiply(self.program.nats[links], self.rate[links]) - cp.multiply(np.log1p(snr), share),
            share,
            cp.multiply(1 / (1 + snr), share) + cp.multiply(snr / (1 + snr), self.power[links]),
        )

    def _weak_capacity(self, links: Ints) -> list[Any]:
        """The same bound in second-order cones, by quadrature of ln(1 + u) = u - ∫₀¹ t·u²/(1 + t·u) dt."""
        cp, snr, share, power = self.cvxpy, self.program.snr[links], self.share[links], self.power[links]
        points, weights = np.polynomial.legendre.leggauss(3)
        loss = cp.Variable((points.size, links.size))
        rate = cp.multiply(self.program.nats[links] / snr, self.rate[links])
        constraints = [rate <= power - (weights / 2) @ loss]
        for index, point in enumerate((points + 1) / 2):
            room = share + cp.multiply(point * snr, power)
            sides = cp.vstack([cp.multiply(2 * np.sqrt(point * snr), power), loss[index] - room])
            constraints.append(cp.SOC(loss[index] + room, sides))
        return constraints

    def solve(self, settings: Mapping[str, float]) -> bool:
        """Run Clarabel from scratch, and return whether it gave a point. A point from a stalled run counts."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # CVXPY warns of inaccuracy, which the bounds measure
                self.problem.solve(solver="CLARABEL", warm_start=False, accept_unknown=True, max_threads=1, **settings)
        except self.cvxpy.SolverError:
            return False
        return self.rate.value is not None

    def feasible_point(self) -> Point:
        """Adjust the solution until it meets every constraint, with the true logarithm."""
        program = self.program

        def nats(share: Floats, power: Floats) -> Floats:
            return share * np.log1p(program.snr * power / share)

        share, power = np.maximum(self.share.value, 1e-12), np.maximum(self.power.value, 1e-12)
        rate = np.clip(self.rate.value, 0, 1)
        # A rate below the solver's tolerance can still have a high weight, so first add the share and power it lacks.
        top_up = np.maximum(program.nats * rate - nats(share, power), 0) / np.log1p(program.snr)
        share = _shrink(np.maximum(share + top_up, program.nats * rate / program.max_nats), program.band_rows, 1.0)
        power = _shrink(_shrink(power + top_up, program.band_rows, 1.0), program.budget_rows, 1.0)
        rate = np.minimum(rate, np.minimum(nats(share, power), share * program.max_nats) / program.nats)
        rate = _shrink(rate, program.backlog_rows, 1.0)
        bits = np.maximum(self.bits.value[: program.bits_unit.size], 0)
        bits = _shrink(bits, program.packed, program.packets @ rate)
        rate = _shrink(rate, program.sent, program.decoded @ bits)
        return Point(share, power, rate, bits, float(program.worth @ rate))

    def dual_bound(self) -> float:
        """The Lagrangian's maximum at the solution's multipliers, which no feasible point can exceed."""
        program = self.program
        power_price = np.maximum(self.power_limits.dual_value, 1e-14)
        bound, worth = program.left_out + power_price.sum(), program.worth
        if self.balances:
            packet_price, flow_price = (np.maximum(balance.dual_value, 0) for balance in self.balances)
            worth = worth + packet_price @ program.packets - flow_price @ program.sent
            bound += np.maximum(flow_price @ program.decoded - packet_price @ program.packed, 0).sum()
        if self.backlog_limits is not None:
            backlog_price = np.maximum(self.backlog_limits.dual_value, 0)
            bound, worth = bound + backlog_price.sum(), worth - backlog_price @ program.backlog_rows
        worth = np.maximum(worth, 0)
        per_nat = worth / program.nats
        best_snr = np.maximum(per_nat * program.snr / (power_price @ self.power_rows) - 1, 0)
        snr = np.minimum(best_snr, math.expm1(program.max_nats))
        surplus = per_nat * (np.log1p(snr) - snr / (1 + best_snr))
        return float(bound + _best_sharing(program.band, surplus, worth))


def _best_sharing(band: Ints, surplus: Floats, worth: Floats) -> float:
    """The most that the links can earn together. A link earns `surplus` times its share, but at most `worth`."""
    order = np.lexsort((-surplus, band))
    band, surplus, worth = band[order], surplus[order], worth[order]
    demand = np.divide(worth, surplus, out=np.ones(surplus.size), where=surplus > worth)
    ahead = np.cumsum(demand) - demand
    ahead = ahead - ahead[np.searchsorted(band, band)]
    return float(surplus @ np.clip(1 - ahead, 0, demand))


def _shrink(amount: Floats, rows: sparse.csr_array, limit: Floats | float) -> Floats:
    """Scale `amount` down, row by row, until rows @ amount ≤ limit. No column is in two rows."""
    total = rows @ amount
    factor = np.divide(limit, total, out=np.ones(total.size), where=total > limit)
    shrunk = amount.copy()
    shrunk[rows.indices] *= np.repeat(factor, np.diff(rows.indptr))
    return shrunk
