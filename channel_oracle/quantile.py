"""The table behind the safe gain: the ε-quantile of the non-central χ² law with two degrees of freedom."""

import functools

import numpy as np
from scipy import special

from common.arrays import Floats
from common.link.safe_gain import TABLE_BEND

_POINTS = 2049
_ASYMPTOTIC_FROM = 300.0


@functools.lru_cache(maxsize=16)
def quantile_table(outage: float) -> Floats:
    """√quantile - a, for a = √non-centrality on a grid from 0 to infinity; interpolation is good to 1e-7.

    The difference is smooth and tends to the normal quantile z. For large a, where SciPy's series is slow,
    it is z + 1/(2a) - z/(4a²) to 1e-7.
    """
    place = np.linspace(0.0, 1.0, _POINTS)[:-1]
    centre = TABLE_BEND * place / (1.0 - place)
    near, far = centre[centre < _ASYMPTOTIC_FROM], centre[centre >= _ASYMPTOTIC_FROM]
    normal = float(special.ndtri(outage))
    exact = np.sqrt(special.chndtrix(outage, 2, near**2)) - near
    return np.concatenate([exact, normal + 0.5 / far - 0.25 * normal / far**2, [normal]])
