"""φ, the gain that the true channel falls below with probability ε."""

import math

from common.arrays import Floats
from common.compiler.kernels import inlined

TABLE_BEND = 4.0  # the quantile table is uniform in a / (a + TABLE_BEND), with a the root of the non-centrality


@inlined
def _safe_fading(estimate: float, csit_error: float, table: Floats) -> float:
    """The ε-quantile of |H|² given |Ĥ|², by cubic interpolation of √quantile - √non-centrality."""
    if csit_error == 0.0:
        return estimate
    spread = math.sqrt(0.5 * csit_error)
    centre = math.sqrt(estimate)
    place = centre / (centre + TABLE_BEND * spread) * (table.size - 1)
    first = min(max(int(place) - 1, 0), table.size - 4)
    t = place - first
    offset = (
        (t - 2.0) * (t - 3.0) * (3.0 * t * table[first + 1] - (t - 1.0) * table[first])
        + t * (t - 1.0) * ((t - 2.0) * table[first + 3] - 3.0 * (t - 3.0) * table[first + 2])
    ) / 6.0
    return float(centre + spread * offset) ** 2


@inlined
def find_safe_gain(estimate: Floats, gain: Floats, csit_error: Floats, quantiles: Floats, safe_gain: Floats) -> None:
    """Fill `safe_gain` [subchannel, user] with φ = l·(σe²/2)·F⁻¹(ε).

    F is the χ² law with 2 degrees of freedom and non-centrality 2|Ĥ|²/σe². With σe² = 0, φ = l|Ĥ|².
    `gain` (l) and `csit_error` (σe²) are [user].
    """
    for n in range(estimate.shape[0]):
        for user in range(estimate.shape[1]):
            safe_gain[n, user] = gain[user] * _safe_fading(estimate[n, user], csit_error[user], quantiles)
