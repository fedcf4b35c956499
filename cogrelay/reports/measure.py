"""A measure is one number taken from a run. A point is its mean over drops, with a confidence interval."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Measure(NamedTuple):
    name: str  # for files and commands
    label: str  # for an axis or a column, with the unit that is shown
    noun: str  # for a sentence
    of: Callable[[dict[str, Any]], Any]  # takes a run's figures by name, and returns the number
    unit: str = ""  # of that number


class Point(NamedTuple):
    """The mean of `drops` values at `x`, and the half-width of its 95% interval. Either is NaN if it is unknown."""

    x: float
    mean: float
    half_width: float
    drops: int
    starved_drops: int = 0  # those of `drops` in which some user got nothing at all
    failed_drops: int = 0  # these are not in `drops`
    missing_drops: int = 0  # not yet run, and not in `drops`


def mean_interval(values: ArrayLike) -> tuple[float, float]:
    """The mean over drops and the half-width of its 95% Student-t interval, which is NaN for one drop.

    Both are NaN if there are no values, or if any value is not finite. Leaving out such a drop would make the
    scheme look better than it is.
    """
    sample = np.asarray(values, float).ravel()
    if not sample.size or not np.isfinite(sample).all():
        return math.nan, math.nan
    if sample.size == 1:
        return float(sample[0]), math.nan
    error = sample.std(ddof=1) / math.sqrt(sample.size)
    return float(sample.mean()), float(stdtrit(sample.size - 1, 0.975) * error)


def point_of(x: float, values: Sequence[float], starved_drops: int = 0) -> Point:
    """The point for one value from each drop. Its mean is minus infinity if any value is."""
    mean, half_width = mean_interval(values)
    return Point(x, -math.inf if -math.inf in values else mean, half_width, len(values), starved_drops)
