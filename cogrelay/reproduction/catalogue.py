"""Every figure by name: the cases that it needs, and how it is drawn."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from cogrelay.reproduction import cases, default_cell, trends
from cogrelay.reproduction.cases import BASELINE_0, BASELINE_1, BASELINE_2, COMPARED, OURS, PAPERS, Axis, Case, Runs
from cogrelay.reproduction.drawing import Rows
from cogrelay.reproduction.measures import ACCESS, FAIR_TOTAL, OUTAGE, SUM_LOG, TOTAL, Measure
from cogrelay.reproduction.report_curve import draw_report_curve


class Recipe(NamedTuple):
    cases: list[Case]
    draw: Callable[[Runs], tuple[Figure, Rows]]


def _trend(title: str, axis: Axis, *measures: Measure, series: Sequence[str] = COMPARED) -> Recipe:
    return Recipe(axis.cases(series), functools.partial(trends.draw_trend, title, axis, series, measures))


FIGURES = {
    "activity": _trend("Sum-log goodput and access against primary activity", cases.ACTIVITY, SUM_LOG, ACCESS),
    "distance": Recipe([Case(name) for name in COMPARED], default_cell.draw_distance),
    "cdf": Recipe([Case(name) for name in COMPARED], default_cell.draw_cdf),
    "snr": _trend("Sum-log goodput and access against SNR", cases.SNR, SUM_LOG, ACCESS),
    "users": _trend("Sum-log goodput against the number of users", cases.USERS, SUM_LOG, FAIR_TOTAL),
    "csit": _trend(
        "System goodput against CSIT error",
        cases.CSIT_ERROR,
        TOTAL,
        OUTAGE,
        series=(OURS, PAPERS, BASELINE_1, BASELINE_2, BASELINE_0),
    ),
    "curve": Recipe([], draw_report_curve),
    "theorem": Recipe(cases.CLUSTER_SIZE.cases(trends.THEOREM_SERIES), trends.draw_theorem),
    "backhaul": _trend("Sum-log goodput against the backhaul's antenna gain", cases.BACKHAUL, SUM_LOG),
    "schemes": Recipe([Case(name) for name in default_cell.EVERY_SERIES], default_cell.draw_schemes),
}
