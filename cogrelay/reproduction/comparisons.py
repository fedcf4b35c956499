"""The kinds of comparison that claims are made of. Each is a number per drop, and the bounds that it should lie in."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cogrelay.reproduction.cases import SNR, Axis, Case
from cogrelay.reproduction.measures import SUM_LOG, Measure
from cogrelay.reproduction.verdicts import Sample, sample_of
from cogrelay.sweeps.job import Outcome

Drops = Callable[[Case], Sequence[Outcome]]


class Term(NamedTuple):
    measure: Measure
    case: Case


class Comparison(NamedTuple):
    """`what` names the number, which `combine` makes of the terms, and `where` names its point on an axis."""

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
    """One measure less another, on the paper's cell."""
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


def rise_over_formulas(measure: Measure, formula: Measure, series: str, axis: Axis, before: float) -> list[Comparison]:
    """The rise up to the axis's last value, over the rise that the formula predicts."""
    ends = (axis.case(series, axis.values[-1]), axis.case(series, before))
    return [
        Comparison(
            "rise over the formula's rise",
            f"{axis.at.format(before)} to {axis.values[-1]:g}",
            (*_terms(measure, *ends), *_terms(formula, *ends)),
            lambda high, low, predicted_high, predicted_low: (high - low) / (predicted_high - predicted_low),
        )
    ]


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
