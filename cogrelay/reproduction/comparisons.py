"""The kinds of comparison that claims are made of. Each is a number per drop, and the bounds that it should lie in."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cogrelay.reports.measure import Measure
from cogrelay.reproduction.cases import SNR, Axis, Case
from cogrelay.reproduction.measures import SUM_LOG
from cogrelay.reproduction.verdicts import Sample, sample_of
from cogrelay.sweeps.job import Outcome

Drops = Callable[[Case], Sequence[Outcome]]


class Term(NamedTuple):
    measure: Measure
    case: Case


class Comparison(NamedTuple):
    """`combine` computes one number for each drop from the terms. `what` and `where` describe it in the tables."""

    what: str
    where: str
    terms: tuple[Term, ...]
    combine: Callable[..., Sample]
    unit: str = ""
    above: float = 0.0
    below: float = math.inf

    def sample(self, drops: Drops) -> Sample:
        return self.combine(*(sample_of(term.measure, drops(term.case)) for term in self.terms))


def bounded(comparisons: Sequence[Comparison], above: float = -math.inf, below: float = math.inf) -> list[Comparison]:
    return [comparison._replace(above=above, below=below) for comparison in comparisons]


def near_one(comparisons: Sequence[Comparison], tolerance: float) -> list[Comparison]:
    return bounded(comparisons, 1 - tolerance, 1 + tolerance)


def _terms(measure: Measure, *cases: Case) -> tuple[Term, ...]:
    return tuple(Term(measure, case) for case in cases)


def _points(axis: Axis | None, *series: str) -> list[tuple[str, list[Case]]]:
    """The series' cases at every value of the axis, or else on the paper's cell."""
    if axis is None:
        return [("", [Case(name) for name in series])]
    return [(axis.at.format(value), [axis.case(name, value) for name in series]) for value in axis.values]


def levels(measure: Measure, base: Case | str, axis: Axis, *values: float, note: str = "") -> list[Comparison]:
    """The measure itself, at these values of the axis or else at all of them."""
    return [
        Comparison(
            measure.noun,
            axis.at.format(value) + note,
            _terms(measure, axis.case(base, value)),
            lambda level: level,
            measure.unit,
        )
        for value in values or axis.values
    ]


def leads(measure: Measure, ahead: str, behind: str, axis: Axis | None = None) -> list[Comparison]:
    return [
        Comparison(f"lead in {measure.noun}", where, _terms(measure, *cases), Sample.__sub__, measure.unit)
        for where, cases in _points(axis, ahead, behind)
    ]


def fractions(what: str, measure: Measure, part: str, whole: str, axis: Axis) -> list[Comparison]:
    return [
        Comparison(what, where, _terms(measure, *cases), Sample.__truediv__)
        for where, cases in _points(axis, part, whole)
    ]


def excess(what: str, series: str, more: Measure, less: Measure) -> list[Comparison]:
    """One measure minus another, on the paper's cell."""
    return [Comparison(what, "", (Term(more, Case(series)), Term(less, Case(series))), Sample.__sub__, more.unit)]


def steps(measure: Measure, series: str, axis: Axis, *, rising: bool) -> list[Comparison]:
    """The rise or the fall, whichever is claimed, from each value to the next."""
    return [
        Comparison(
            f"{'rise' if rising else 'fall'} in {measure.noun}",
            f"{axis.at.format(before)} to {after:g}",
            _terms(measure, *(axis.case(series, value) for value in ((after, before) if rising else (before, after)))),
            Sample.__sub__,
            measure.unit,
        )
        for before, after in itertools.pairwise(axis.values)
    ]


def change(measure: Measure, series: str, axis: Axis, before: float, after: float) -> list[Comparison]:
    """The measure at one value of the axis, over that at another."""
    terms = _terms(measure, axis.case(series, after), axis.case(series, before))
    return [
        Comparison(f"ratio of {measure.noun}", f"{axis.at.format(after)} over {before:g}", terms, Sample.__truediv__)
    ]


def slope_ratios(measure: Measure, series: str, axis: Axis, law: Callable[[float], float]) -> list[Comparison]:
    """The slope of the measure against `law(value)` in each step of the axis, over its slope in the step before.

    Every ratio is 1 if the measure is a + b·law(value), whatever the constants a and b are.
    """

    def of_slopes(values: Sequence[float], first: Sample, middle: Sample, last: Sample) -> Sample:
        before, after = np.diff([law(value) for value in values])
        return (last - middle) / (middle - first) * float(before / after)

    return [
        Comparison(
            "ratio of successive slopes",
            axis.at.format(values[0]) + "".join(f", {value:g}" for value in values[1:]),
            _terms(measure, *(axis.case(series, value) for value in values)),
            functools.partial(of_slopes, values),
        )
        for values in zip(axis.values, axis.values[1:], axis.values[2:], strict=False)
    ]


def ratio(what: str, where: str, measure: Measure, part: Case, whole: Case) -> list[Comparison]:
    return [Comparison(what, where, _terms(measure, part, whole), Sample.__truediv__)]


def extra_lead_at_low_snr(ahead: str, behind: str) -> list[Comparison]:
    (low_snr, at_low), *_, (high_snr, at_high) = _points(SNR, ahead, behind)
    return [
        Comparison(
            "extra lead in sum-log",
            f"{low_snr} against {high_snr}",
            _terms(SUM_LOG, *at_low, *at_high),
            lambda ahead_low, behind_low, ahead_high, behind_high: (
                (ahead_low - behind_low) - (ahead_high - behind_high)
            ),
            SUM_LOG.unit,
        )
    ]
