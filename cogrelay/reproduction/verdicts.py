"""Judging one comparison from paired drops."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from cogrelay.reports.measure import Measure, mean_interval
from cogrelay.reproduction.measures import SUM_LOG
from cogrelay.sweeps.job import Outcome
from common.arrays import Floats

HOLDS, UNDECIDED, FAILS = "holds", "undecided", "does not hold"
DEPENDS, NO_VERDICT = "depends on our assumptions", "no verdict"  # for claims, and not for one comparison
_TAIL = 0.025  # on each side, as for a 95% interval


@dataclass(frozen=True, eq=False)
class Sample:
    """A number per drop, which is `finite` + `starved` × ln 0.

    Keeping the two parts lets sum-logs be subtracted when users starve: the side with fewer starved users is
    ahead, as it would be if each were given the same tiny goodput.
    """

    finite: Floats
    starved: Floats

    def __sub__(self, other: "Sample") -> "Sample":
        return Sample(self.finite - other.finite, self.starved - other.starved)

    def __mul__(self, factor: float) -> "Sample":
        return Sample(self.finite * factor, self.starved * factor)

    def __truediv__(self, other: "Sample") -> "Sample":
        """Do not divide sum-logs: their ratio would depend on their unit."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return Sample(self.finite / other.finite, self.starved)


def sample_of(measure: Measure, drops: Sequence[Outcome]) -> Sample:
    if measure is not SUM_LOG:
        return Sample(np.array([measure.of(drop) for drop in drops], float), np.zeros(len(drops)))
    goodput = np.array([drop["users"]["goodput"] for drop in drops])
    return Sample(np.log(np.where(goodput > 0, goodput, 1.0)).sum(axis=1), np.sum(goodput == 0, axis=1, dtype=float))


class Finding(NamedTuple):
    """`mean` and `half_width` are NaN if users starved. The verdict then comes from counting drops."""

    verdict: str
    mean: float
    half_width: float
    drops_for: int
    drops_against: int
    drops: int
    margin: float  # how far the mean is on the claim's side

    @property
    def strength(self) -> tuple[int, float]:
        """Orders findings from the worst for a claim to the best."""
        return (FAILS, UNDECIDED, HOLDS).index(self.verdict), self.margin


def judge(sample: Sample, above: float = 0.0, below: float = math.inf) -> Finding:
    """Whether the sample lies between the bounds: by its 95% interval, or by a sign test if some of it is infinite."""
    values = np.where(sample.starved == 0, sample.finite, np.copysign(math.inf, -sample.starved))
    inside = int(np.count_nonzero((values > above) & (values <= below)))
    outside = int(np.count_nonzero((values < above) | (values > below)))
    mean, half_width = mean_interval(values)
    if math.isnan(mean):
        holds, fails = (bdtr(count, inside + outside, 0.5) <= _TAIL for count in (outside, inside))
        margin = math.copysign(math.inf, inside - outside)
    else:
        holds = above < mean - half_width and mean + half_width < below
        fails = mean + half_width <= above or below <= mean - half_width
        margin = min(mean - above, below - mean)
    verdict = HOLDS if holds else FAILS if fails else UNDECIDED
    return Finding(verdict, mean, half_width, inside, outside, len(values), margin)
