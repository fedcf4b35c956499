"""What the paper's results section and Theorem 1 claim, each put as comparisons that the runs can settle."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from cogrelay.reproduction.cases import (
    ACTIVITY,
    BACKHAUL,
    BASELINE_0,
    BASELINE_1,
    BASELINE_2,
    BASELINE_3,
    CLUSTER_SIZE,
    CSIT_ERROR,
    OURS,
    PAPERS,
    SNR,
    USERS,
    Axis,
    Case,
    Runs,
)
from cogrelay.reproduction.measures import (
    ACCESS,
    EDGE,
    FAIR_TOTAL,
    FAIRNESS,
    INNER,
    LARGE_K,
    OUTAGE,
    OUTER,
    SUM_LOG,
    TOTAL,
    Measure,
    over_integral,
)
from cogrelay.reproduction.trends import THEOREMS_RULE
from cogrelay.reproduction.verdicts import Finding, Sample, judge, sample_of

Test = Callable[[Runs, str], Iterator[Finding]]  # given the series that the claim is about

PROPOSED = (PAPERS, OURS)
_NUMBERS = {BASELINE_0: 0, BASELINE_1: 1, BASELINE_2: 2, BASELINE_3: 3}
_CLOSE = 0.05  # our reading of "given by", for an asymptotic formula
_MANY_LOST = 0.25  # our reading of "a lot of error packets"


class Claim(NamedTuple):
    figure: str
    statement: str
    test: Test
    subjects: tuple[str, ...] = PROPOSED


def _lead(runs: Runs, measure: Measure, ahead: Case, behind: Case) -> Sample:
    return sample_of(measure, runs.of(ahead)) - sample_of(measure, runs.of(behind))


def _beats(measure: Measure, *rivals: str, along: Axis | None = None) -> Test:
    """On the paper's cell, or at every value of an axis."""
    points = {along.at.format(value): along.changes(value) for value in along.values} if along else {"": {}}

    def test(runs: Runs, subject: str) -> Iterator[Finding]:
        for rival, (at, changes) in itertools.product(rivals, points.items()):
            where = ", ".join(filter(None, [f"baseline {_NUMBERS[rival]}" * (len(rivals) > 1), at]))
            yield judge(where, _lead(runs, measure, Case(subject, changes), Case(rival, changes)))

    return test


def _moves(measure: Measure, axis: Axis, *, rising: bool) -> Test:
    """At every step. The number is the rise or the fall, whichever is claimed."""

    def test(runs: Runs, subject: str) -> Iterator[Finding]:
        for before, after in itertools.pairwise(axis.values):
            high, low = (after, before) if rising else (before, after)
            step = _lead(runs, measure, axis.case(subject, high), axis.case(subject, low))
            yield judge(f"{axis.at.format(before)} to {after:g}", step)

    return test


def _leads_more_at_low_snr(rival: str) -> Test:
    def test(runs: Runs, subject: str) -> Iterator[Finding]:
        ends = (SNR.values[0], SNR.values[-1])
        low, high = (_lead(runs, SUM_LOG, SNR.case(subject, snr_db), SNR.case(rival, snr_db)) for snr_db in ends)
        yield judge(" against ".join(map(SNR.at.format, ends)), low - high)

    return test


def _favours_inner_users(runs: Runs, subject: str) -> Iterator[Finding]:
    drops = runs.of(Case(subject))
    yield judge("inner less outer", sample_of(INNER, drops) - sample_of(OUTER, drops))


def _loses_many_packets(runs: Runs, subject: str) -> Iterator[Finding]:
    for error in CSIT_ERROR.values:
        lost = sample_of(OUTAGE, runs.of(CSIT_ERROR.case(subject, error)))
        yield judge(CSIT_ERROR.at.format(error), lost, above=_MANY_LOST)


def _meets_integral(measure: Measure, *sizes: float) -> Test:
    def test(runs: Runs, subject: str) -> Iterator[Finding]:
        for users in sizes:
            ratio = sample_of(over_integral(measure), runs.of(CLUSTER_SIZE.case(subject, users)))
            yield judge(f"ratio, {CLUSTER_SIZE.at.format(users)}", ratio, 1 - _CLOSE, 1 + _CLOSE)

    return test


def _each(figure: str, statement: str, test_of: Callable[[str], Test], *rivals: str) -> list[Claim]:
    """One claim per baseline, so that a failure against one does not hide the others."""
    return [Claim(figure, statement.format(f"baseline {_NUMBERS[rival]}"), test_of(rival)) for rival in rivals]


def _above(figure: str, statement: str, measure: Measure, axis: Axis | None, *rivals: str) -> list[Claim]:
    return _each(figure, statement, lambda rival: _beats(measure, rival, along=axis), *rivals)


_NO_RELAYS = (BASELINE_2, BASELINE_3)
_ALL = (BASELINE_1, *_NO_RELAYS)
_WITHIN = f"within {_CLOSE:.0%} of Theorem 1's integral"

CLAIMS = [
    Claim("activity", "Sum-log falls as primary activity rises", _moves(SUM_LOG, ACTIVITY, rising=False)),
    Claim("activity", "Access falls as primary activity rises", _moves(ACCESS, ACTIVITY, rising=False)),
    *_above("activity", "Sum-log is above {} at every activity", SUM_LOG, ACTIVITY, *_NO_RELAYS),
    *_above("activity", "Access is above {} at every activity", ACCESS, ACTIVITY, *_NO_RELAYS),
    Claim("distance", "Baseline 2 gives most of its goodput to inner users", _favours_inner_users, (BASELINE_2,)),
    *_above("distance", "Jain's fairness index is above {}", FAIRNESS, None, BASELINE_2),
    *_above("distance", "Outer users get more than under {}", OUTER, None, BASELINE_1, BASELINE_2),
    Claim("distance", "Baseline 1 gives outer users more than baseline 2", _beats(OUTER, BASELINE_2), (BASELINE_1,)),
    *_above("cdf", "The 5th-percentile user gets more than under {}", EDGE, None, *_ALL),
    *_above("cdf", "Total goodput is above {}", TOTAL, None, *_ALL),
    *_above("snr", "Sum-log is above {} at every SNR", SUM_LOG, SNR, *_ALL),
    Claim("snr", "Access is above baselines 2 and 3 at every SNR", _beats(ACCESS, *_NO_RELAYS, along=SNR)),
    *_each("snr", "The sum-log lead over {} is larger at low SNR", _leads_more_at_low_snr, *_ALL),
    *_above("users", "Sum-log is above {} at every number of users", SUM_LOG, USERS, *_NO_RELAYS),
    Claim("users", "Sum-log rises with the number of users", _moves(SUM_LOG, USERS, rising=True)),
    Claim("users", "Baselines 2 and 3's sum-log rises too", _moves(SUM_LOG, USERS, rising=True), _NO_RELAYS),
    Claim(
        "users",
        "Multi-user diversity: users × geometric mean goodput rises with their number",
        _moves(FAIR_TOTAL, USERS, rising=True),
    ),
    *_above("csit", "Total goodput is above {} at every CSIT error", TOTAL, CSIT_ERROR, BASELINE_1),
    Claim(
        "csit",
        "Baseline 2's total goodput is above baseline 0 at every CSIT error",
        _beats(TOTAL, BASELINE_0, along=CSIT_ERROR),
        (BASELINE_2,),
    ),
    Claim("csit", f"Baseline 0 loses over {_MANY_LOST:.0%} of its packets", _loses_many_packets, (BASELINE_0,)),
    Claim("theorem", f"With many users, goodput is {_WITHIN}", _meets_integral(TOTAL, CLUSTER_SIZE.values[-1])),
    Claim(
        "theorem",
        f"The theorem's own rule is {_WITHIN} at every size",
        _meets_integral(TOTAL, *CLUSTER_SIZE.values),
        (THEOREMS_RULE,),
    ),
    Claim(
        "theorem",
        f"With many users, the large-K form is {_WITHIN}",
        _meets_integral(LARGE_K, CLUSTER_SIZE.values[-1]),
        (THEOREMS_RULE,),
    ),
    *_above("backhaul", "Not in the paper: sum-log is above {} at every backhaul gain", SUM_LOG, BACKHAUL, BASELINE_3),
]
