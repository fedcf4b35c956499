"""The capped weighted sum rate problem in CVXPY and Clarabel: a yardstick for the agents' solver.

    maximise Σ c·x   with x ≤ g·α·log2(1 + pφ/α),   Σ_f α ≤ 1,   Σ p ≤ P,   Σ_f a·p ≤ Ī,   x within its caps

Clarabel's status is not taken on trust. Its allocation is made feasible, which bounds the optimum from
below, and its multipliers bound it from above. An answer is given only when the two bounds meet.
"""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

TOLERANCE = 2e-6  # the widest relative gap between the bounds
WEAK_SNR = 1e-3
_TIGHT = {"tol_feas": 1e-11, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11}
ATTEMPTS = (
    {},
    {"max_step_fraction": 0.9, **_TIGHT},
    {"max_step_fraction": 0.8, "equilibrate_enable": False, **_TIGHT},
    {"max_step_fraction": 0.7, "static_regularization_constant": 1e-11, **_TIGHT},
    {"max_step_fraction": 0.5, "min_switch_step_length": 1e-3, **_TIGHT},
)


@dataclass(frozen=True)
class Reference:
    objective: float  # attained by a feasible allocation, and within TOLERANCE of the optimum
    solve_time_s: float  # Clarabel's own time for the successful attempt


def reference_solve(value, gain, leak, cap, *, efficiency, power_budget, interference_limit, total_rate=None):
    """Solve for `value` (c), `gain` (φ) and `leak` (a), each [subchannel, flow].

    `cap` is [flow] when pooled over the subchannels, or [subchannel, flow] when each holds by itself; inf
    is no cap. `total_rate` adds Σ x ≤ total_rate. Raises RuntimeError when no attempt can be trusted.
    """
    value, gain, leak, cap = (np.asarray(array, dtype=float) for array in (value, gain, leak, cap))
    total_rate = np.inf if total_rate is None else total_rate
    link_cap = np.minimum(np.broadcast_to(cap, value.shape), total_rate)
    allowed = np.divide(interference_limit, leak, out=np.full(leak.shape, np.inf), where=leak > 0)
    ceiling = np.minimum(power_budget, allowed)
    useful = (value > 0) & (gain * ceiling > 0) & (link_cap > 0)
    if not useful.any():
        return Reference(0.0, 0.0)

    # One entry per useful link. Power and rate are fractions of the most that the link could have alone.
    subchannel, flow = np.nonzero(useful)
    ceiling = ceiling[useful]
    snr = gain[useful] * ceiling
    rate_per_nat = efficiency / np.log(2)
    top_rate = np.minimum(rate_per_nat * np.log1p(snr), link_cap[useful])
    top_nats = top_rate / rate_per_nat
    value_unit = np.max(value[useful] * top_rate)
    worth = value[useful] * top_rate / value_unit

    # Each row of these matrices is one constraint, row @ variable <= 1.
    share_rows = (subchannel == np.unique(subchannel)[:, None]).astype(float)
    power_rows = np.vstack([ceiling / power_budget, share_rows * ceiling / allowed[useful]])
    power_rows = power_rows[power_rows.any(axis=1)]
    owner = flow if cap.ndim == 1 else np.arange(flow.size)
    cap_rows = (owner == np.unique(owner)[:, None]) * top_rate / np.broadcast_to(cap, value.shape)[useful]
    rate_rows = np.vstack([cap_rows, top_rate / total_rate])
    rate_rows = rate_rows[rate_rows.any(axis=1)]

    share, power, rate = (cp.Variable(snr.size, nonneg=True) for _ in range(3))
    power_limits = power_rows @ power <= 1
    rate_limits = [rate_rows @ rate <= 1] if rate_rows.size else []
    capacity = _capacity_cones(share, power, rate, snr, top_nats)
    problem = cp.Problem(cp.Maximize(worth @ rate), [share_rows @ share <= 1, power_limits, *rate_limits, *capacity])

    def attained():
        def nats(shares, powers):
            return shares * np.log1p(snr * powers / shares)

        shares, powers = np.maximum(share.value, 1e-12), np.maximum(power.value, 1e-12)
        rates = np.clip(rate.value, 0, 1)
        # A tiny rate can be precious yet lie within the solver's tolerance, so first pay for any shortfall.
        top_up = np.maximum(top_nats * rates - nats(shares, powers), 0) / np.log1p(snr)
        carried = nats(_within(share_rows, shares + top_up), _within(power_rows, powers + top_up))
        return worth @ _within(rate_rows, np.minimum(rates, carried / top_nats))

    def dual_bound():
        power_prices = np.maximum(power_limits.dual_value, 1e-14)
        rate_prices = np.maximum(rate_limits[0].dual_value, 0) if rate_limits else np.zeros(0)
        net_worth = np.maximum(worth - rate_prices @ rate_rows, 0)
        best_snr = np.maximum(net_worth / top_nats * snr / (power_prices @ power_rows) - 1, 0)
        bid = net_worth / top_nats * (np.log1p(best_snr) - best_snr / (1 + best_snr))
        # A subchannel goes to its best bidders in turn, and none pays more than its top rate is worth.
        bound, unsold = power_prices.sum() + rate_prices.sum(), np.ones(value.shape[0])
        for link in np.argsort(-bid)[: np.count_nonzero(bid > 0)]:
            sold = min(unsold[subchannel[link]], net_worth[link] / bid[link])
            unsold[subchannel[link]] -= sold
            bound += sold * bid[link]
        return bound

    lower, upper = 0.0, np.inf
    for settings in ATTEMPTS:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(solver=cp.CLARABEL, warm_start=False, accept_unknown=True, **settings)
        except cp.SolverError:
            continue
        if rate.value is None:
            continue
        lower, upper = max(lower, attained()), min(upper, dual_bound())
        if abs(upper - lower) <= TOLERANCE * lower:
            return Reference(float(lower * value_unit), problem.solver_stats.solve_time)
    raise RuntimeError(f"Clarabel could only place the optimum between {lower * value_unit} and {upper * value_unit}")


def _within(rows, amounts):
    """Shrink each amount by the worst excess among the constraints that it enters."""
    return amounts / np.max((rows > 0) * (rows @ amounts)[:, None], axis=0, initial=1.0)


def _capacity_cones(share, power, rate, snr, top_nats):
    """top_nats·rate ≤ share·ln(1 + snr·power/share), link by link."""
    cones = []
    strong, weak = np.flatnonzero(snr >= WEAK_SNR), np.flatnonzero(snr < WEAK_SNR)
    if strong.size:
        # Dividing by 1 + snr inside the logarithm keeps every entry of the cone near 1.
        a, p, s = share[strong], power[strong], snr[strong]
        exponent = cp.multiply(top_nats[strong], rate[strong]) - cp.multiply(np.log1p(s), a)
        cones.append(cp.ExpCone(exponent, a, cp.multiply(1 / (1 + s), a) + cp.multiply(s / (1 + s), p)))
    if weak.size:
        # An exponential cone loses a tiny snr to rounding. Gauss quadrature of
        # ln(1 + u) = u - ∫ t·u²/(1 + t·u) dt over [0, 1] does not, and needs only second-order cones.
        a, p, s = share[weak], power[weak], snr[weak]
        points, weights = np.polynomial.legendre.leggauss(3)
        loss = cp.Variable((points.size, weak.size))
        for index, point in enumerate((points + 1) / 2):
            room = a + cp.multiply(point * s, p)
            sides = cp.vstack([cp.multiply(2 * np.sqrt(point * s), p), loss[index] - room])
            cones.append(cp.SOC(loss[index] + room, sides))
        cones.append(cp.multiply(top_nats[weak] / s, rate[weak]) <= p - (weights / 2) @ loss)
    return cones
