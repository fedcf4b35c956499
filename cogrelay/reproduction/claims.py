"""What the paper claims, in its order, and then our own checks. Each is a set of comparisons between runs."""

import math
from collections.abc import Callable

from cogrelay.reports.measure import Measure
from cogrelay.reproduction import cases
from cogrelay.reproduction import comparisons as compare
from cogrelay.reproduction.cases import (
    ACTIVITY,
    BASELINE_0,
    BASELINE_1,
    BASELINE_2,
    BASELINE_3,
    CENTRAL,
    CHARGED_SIZE,
    CLUSTER_SIZE,
    CSIT_ERROR,
    HIGH_SNR,
    OURS,
    PAPERS,
    SENSING_ERROR,
    SNR,
    THEOREMS_RULE,
    USERS,
    Axis,
    Case,
)
from cogrelay.reproduction.comparisons import Comparison, bounded, leads, levels, near_one, steps
from cogrelay.reproduction.measures import (
    ACCESS,
    ACTIVE_INTERFERENCE,
    CONTROL_BITS,
    CONTROL_SHARE,
    EDGE,
    FAIR_TOTAL,
    FAIRNESS,
    GEOMETRIC_MEAN,
    INNER,
    INTEGRAL,
    INTERFERENCE,
    NO_RELAY_FORMULA,
    OUTAGE,
    OUTER,
    REPORT_SIZE,
    SHARE,
    SUM_LOG,
    SUM_LOG_KBPS,
    TOTAL,
    ratio_to,
)
from cogrelay.reproduction.rulings import Claim, Part, in_the_limit, not_judged, over_a_wide_range

# Our readings of words that the paper gives no number for.
_CLOSE = 0.05  # "asymptotically optimal", "given by" a formula, "small" overhead and "without loss"
_MUCH = 0.2  # "much greater"; also the largest error that a law may have
_A_LOT = 0.25  # "a lot of error packets"; also the most goodput that a "robust" scheme may lose

_NAMES = {BASELINE_1: "baseline 1 (as we read it)", BASELINE_2: "baseline 2", BASELINE_3: "baseline 3"}
_NO_RELAYS = (BASELINE_2, BASELINE_3)
_LARGE_CLUSTERS = CLUSTER_SIZE.values[-2:]
_PAPERS_CELL_USERS = 40
_PAPERS_CLUSTER_SIZE = 5
_PAPERS_SENSING_ERROR = 0.2
_OVER_INTEGRAL = ratio_to(INTEGRAL, TOTAL)


def _each(figure: str, section: str, statement: str, part_of: Callable[[str], Part], *rivals: str) -> list[Claim]:
    """One claim per baseline, so that a failure against one does not hide the others."""
    return [Claim(figure, section, statement.format(_NAMES[rival]), [part_of(rival)]) for rival in rivals]


def _about(series: str, figure: str, section: str, statement: str, *parts: Part) -> Claim:
    return Claim(figure, section, statement, parts, (series,))


def _theorem(series: str, figure: str, section: str, statement: str, *parts: Part) -> Claim:
    return Claim(figure, section, statement, parts, (series,), has_own_premises=True)


def _ahead_in(measure: Measure, axis: Axis | None = None) -> Callable[[str], Part]:
    return lambda rival: Part(lambda subject: leads(measure, subject, rival, axis))


def _falls_with_activity(measure: Measure) -> Part:
    return Part(lambda subject: steps(measure, subject, ACTIVITY, rising=False))


def _much_more_access(rival: str) -> Part:
    what = f"{_NAMES[rival]}'s access over that with relays"
    return Part(
        lambda subject: bounded(compare.fractions(what, ACCESS, rival, subject, ACTIVITY), below=1 / (1 + _MUCH)),
        over_a_wide_range,
    )


def _much_more_sum_log(rival: str) -> Part:
    """The geometric mean of the users' goodput is much greater."""
    lead = _PAPERS_CELL_USERS * math.log1p(_MUCH)
    return Part(lambda subject: bounded(leads(SUM_LOG, subject, rival, ACTIVITY), above=lead), over_a_wide_range)


def _nears_the_optimum(case: Case) -> tuple[Part, Part]:
    """The claim is judged where the lemmas' premise holds. The share in a cell with six relays is shown beside it."""
    judged = levels(SHARE, case, cases.PREMISE_SIZE, *cases.PREMISE_SIZE.values[-2:])
    judged = [each._replace(what=f"{each.what} with one relay and 150 dB of antenna gain") for each in judged]
    stronger, size = case._replace(changes={**case.changes, **cases.STRONG_BACKHAUL}), cases.CELL_SIZE.values[-1]
    shown = [
        comparison._replace(what="with six relays")
        for base, note in ((case, ", 20 dB"), (stronger, ", 40 dB"))
        for comparison in levels(SHARE, base, cases.CELL_SIZE, size, note=note)
    ]
    return Part(lambda _: bounded(judged, above=1 - _CLOSE), in_the_limit), Part(lambda _: shown, not_judged)


def _keeps_its_goodput(subject: str) -> list[Comparison]:
    return bounded(compare.change(TOTAL, subject, SENSING_ERROR, 0, _PAPERS_SENSING_ERROR), above=1 - _A_LOT)


def _interference_when_active(subject: str, error: float) -> list[Comparison]:
    return levels(ACTIVE_INTERFERENCE, subject, SENSING_ERROR, error)


def _takes_little_air_time(subject: str) -> list[Comparison]:
    return bounded(levels(CONTROL_SHARE, subject, CHARGED_SIZE, _PAPERS_CLUSTER_SIZE), below=_CLOSE)


def _over_central(measure: Measure, subject: str, axis: Axis, value: float) -> list[Comparison]:
    what = f"ratio of {measure.noun} to `{CENTRAL}`"
    return compare.ratio(what, axis.at.format(value), measure, axis.case(subject, value), axis.case(CENTRAL, value))


def _sends_less_than_central(users: int) -> Part:
    return Part(lambda subject: bounded(_over_central(CONTROL_BITS, subject, CHARGED_SIZE, users), below=1))


def _beats_central(axis: Axis, value: float) -> Part:
    return Part(lambda subject: bounded(_over_central(GEOMETRIC_MEAN, subject, axis, value), above=1))


def _loses_nothing(subject: str) -> list[Comparison]:
    """Both schemes get fresh reports that take no air time, as the paper assumes."""
    what = f"ratio of geometric mean goodput to `{CENTRAL}`"
    return bounded(compare.ratio(what, "", GEOMETRIC_MEAN, Case(subject), Case(CENTRAL)), above=1 - _CLOSE)


def _log_log(users: float) -> float:
    return math.log(math.log(users))


def _nears_the_integral(subject: str) -> list[Comparison]:
    at_high_snr = levels(_OVER_INTEGRAL, Case(subject, HIGH_SNR), CLUSTER_SIZE, _LARGE_CLUSTERS[-1], note=" at 30 dB")
    return near_one([*levels(_OVER_INTEGRAL, subject, CLUSTER_SIZE, *_LARGE_CLUSTERS), *at_high_snr], _CLOSE)


def _follows(formula: Measure, case: Case, axis: Axis) -> Part:
    return Part(lambda _: near_one(levels(ratio_to(formula, TOTAL), case, axis), _MUCH))


_SOLUTIONS_AND_FORMULAS = [
    _theorem(
        cases.PAPERS_QOS,
        "optimum",
        "Abstract; IV-A, Lemmas 1 and 2",
        "The solution for weighted goodput is asymptotically optimal, given many users and good enough BS-relay links",
        *_nears_the_optimum(cases.QOS_SHARE),
    ),
    _theorem(
        PAPERS,
        "optimum",
        "Abstract; IV-B, Lemma 3",
        "So is the simpler solution for proportional fairness",
        *_nears_the_optimum(cases.PFS_SHARE),
    ),
    Claim(
        "users",
        "IV-B",
        "A relay's feedback does not scale with its number of users",
        [Part(lambda subject: bounded(compare.change(REPORT_SIZE, subject, USERS, 40, 160), below=1 + _MUCH))],
    ),
    Claim(
        "signalling",
        "Abstract; III",
        "The solution needs only a small communication overhead",
        [Part(_takes_little_air_time), _sends_less_than_central(_PAPERS_CLUSTER_SIZE)],
    ),
    Claim(
        "signalling",
        "I",
        "The solution for weighted goodput has no performance loss against a centralized one",
        [Part(_loses_nothing)],
        (cases.PAPERS_QOS, OURS),
    ),
    _about(PAPERS, "signalling", "I", "Nor has the solution for proportional fairness", Part(_loses_nothing)),
    Claim(
        "sensing",
        "Abstract; VII",
        "Performance is robust against imperfect sensing, for secondary and for primary users",
        [
            Part(_keeps_its_goodput),
            Part(lambda subject: bounded(levels(INTERFERENCE, subject, SENSING_ERROR), below=1)),
            # The enforced constraint guarantees the part above, even with useless sensors. It does not guarantee this.
            Part(lambda subject: bounded(_interference_when_active(subject, _PAPERS_SENSING_ERROR), below=1)),
            Part(lambda subject: _interference_when_active(subject, SENSING_ERROR.values[-1]), not_judged),
        ],
    ),
    _theorem(
        PAPERS,
        "theorem",
        "V, Theorem 1",
        "With enough users and strong enough BS-relay links, throughput is given by the theorem's integral",
        Part(_nears_the_integral, in_the_limit),
    ),
    _theorem(
        PAPERS,
        "laws",
        "Abstract; V",
        "Throughput grows as ln ln K",
        Part(lambda subject: steps(TOTAL, subject, cases.LAW_SIZE, rising=True)),
        Part(lambda subject: near_one(compare.slope_ratios(TOTAL, subject, cases.LAW_SIZE, _log_log), _MUCH)),
    ),
    _theorem(
        PAPERS,
        "laws",
        "Abstract; V",
        "Throughput scales as (1−q)(1−q^N) with the primary activity q",
        _follows(INTEGRAL, Case(PAPERS), cases.LAW_ACTIVITY),
    ),
    _theorem(
        BASELINE_2,
        "no-relay",
        "V",
        "Without relays, goodput follows the formula with the factor (1−q)^(M+1)",
        _follows(NO_RELAY_FORMULA, Case(BASELINE_2, HIGH_SNR), cases.NO_RELAY_ACTIVITY),
    ),
]

_FIG_4, _FIG_5, _FIG_6, _FIG_7, _FIG_8, _FIG_9 = (f"VI, Fig. {number}" for number in range(4, 10))
_SIMULATIONS = [
    Claim("activity", _FIG_4, "Sum-log decreases as primary activity increases", [_falls_with_activity(SUM_LOG)]),
    *_each(
        "activity",
        _FIG_4,
        "Fairness and throughput (sum-log) are much greater than under {}, over a wide range of activities",
        _much_more_sum_log,
        *_NO_RELAYS,
    ),
    _about(  # one claim, because our measure of access cannot depend on the SNR or the scheduler
        PAPERS,
        "activity",
        "VI, Figs. 4 and 7",
        "Edge users' access falls with activity, and over a wide range is much greater than under baselines 2 and 3",
        _falls_with_activity(ACCESS),
        *map(_much_more_access, _NO_RELAYS),
    ),
    _about(
        BASELINE_2,
        "distance",
        _FIG_5,
        "Baseline 2 delivers large goodput only to users near the BS",
        Part(lambda subject: compare.excess("inner minus outer users' goodput", subject, INNER, OUTER)),
    ),
    *_each("distance", f"V; {_FIG_5}", "Far users gain significantly over {}", _ahead_in(OUTER), BASELINE_2),
    _about(BASELINE_1, "distance", _FIG_5, f"So they do under {_NAMES[BASELINE_1]}", _ahead_in(OUTER)(BASELINE_2)),
    *_each("distance", _FIG_5, "The proposed scheme outperforms {}", _ahead_in(OUTER), BASELINE_1),
    *_each("cdf", _FIG_6, "Edge users get more goodput than under {}", _ahead_in(EDGE), BASELINE_1, BASELINE_2),
    *_each("cdf", _FIG_6, "All users together get more than under {}", _ahead_in(TOTAL), BASELINE_1, BASELINE_2),
    *_each(
        "snr",
        _FIG_7,
        "Across SNRs, there is a significant gain over {}",
        _ahead_in(SUM_LOG, SNR),
        BASELINE_1,
        *_NO_RELAYS,
    ),
    *_each(
        "snr",
        _FIG_7,
        "The gain over {} is more prominent at low SNR",
        lambda rival: Part(lambda subject: compare.extra_lead_at_low_snr(subject, rival)),
        BASELINE_1,
        *_NO_RELAYS,
    ),
    *_each(
        "users", _FIG_8, "Across numbers of users, sum-log is above that of {}", _ahead_in(SUM_LOG, USERS), *_NO_RELAYS
    ),
    Claim(
        "users",
        _FIG_8,
        "Sum-log increases with the number of users. (That depends on the rate's unit, which the paper does not give)",
        [Part(lambda subject: levels(SUM_LOG_KBPS, subject, USERS), not_judged)],
    ),
    *_each("csit", _FIG_9, "Across CSIT errors, goodput is above that of {}", _ahead_in(TOTAL, CSIT_ERROR), BASELINE_1),
    _about(
        BASELINE_2,
        "csit",
        _FIG_9,
        "Designing for CSIT errors matters: baseline 2 is ahead of baseline 0",
        _ahead_in(TOTAL, CSIT_ERROR)(BASELINE_0),
    ),
    _about(
        BASELINE_0,
        "csit",
        _FIG_9,
        "Baseline 0 loses a lot of packets to outage",
        Part(lambda subject: bounded(levels(OUTAGE, subject, CSIT_ERROR), above=_A_LOT)),
    ),
]

_OUR_CHECKS = [
    _about(OURS, "schemes", "", "Our scheme has a higher sum-log than the paper's", _ahead_in(SUM_LOG)(PAPERS)),
    _about(OURS, "schemes", "", "Our scheme has more total goodput than the paper's", _ahead_in(TOTAL)(PAPERS)),
    _about(PAPERS, "schemes", "", "Lemma 1's premise puts it above `pfs-literal`", _ahead_in(SUM_LOG)("pfs-literal")),
    *_each("distance", "", "Jain's fairness index is above that of {}", _ahead_in(FAIRNESS), BASELINE_2),
    *_each("cdf", "", "The 5th-percentile user gets more than under {}", _ahead_in(EDGE), BASELINE_3),
    *_each("cdf", "", "Total goodput is above that of {}", _ahead_in(TOTAL), BASELINE_3),
    Claim(
        "users",
        "",
        "Multi-user diversity, free of the unit: users × geometric mean goodput rises at every step",
        [Part(lambda subject: steps(FAIR_TOTAL, subject, USERS, rising=True))],
    ),
    _about(
        THEOREMS_RULE,
        "theorem",
        "",
        f"The theorem's own rule is within {_CLOSE:.0%} of its integral at every size",
        Part(lambda subject: near_one(levels(_OVER_INTEGRAL, subject, CLUSTER_SIZE), _CLOSE)),
    ),
    *(
        Claim("signalling", "", f"Net goodput is above that of `{CENTRAL}` {when}", [_beats_central(axis, value)])
        for when, axis, value in (
            ("with fresh reports", cases.REPORT_DELAY, 0),
            ("with late reports", cases.REPORT_DELAY, 1),
            ("with late reports and slow fading", cases.WALKING_DELAY, 1),
            ("in large clusters", CHARGED_SIZE, CHARGED_SIZE.values[-1]),
        )
    ),
    *_each(
        "backhaul",
        "",
        "Sum-log is above that of {} at every backhaul gain",
        _ahead_in(SUM_LOG, cases.BACKHAUL),
        BASELINE_3,
    ),
]

CLAIMS = [*_SOLUTIONS_AND_FORMULAS, *_SIMULATIONS, *_OUR_CHECKS]
