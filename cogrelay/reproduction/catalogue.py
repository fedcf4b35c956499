"""Every figure by name: the cases that it needs, and how it is drawn."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from cogrelay.reports.plot_style import INK, SchemeStyle
from cogrelay.reproduction import cases, default_cell, measures
from cogrelay.reproduction.cases import (
    BASELINE_0,
    BASELINE_1,
    BASELINE_2,
    BASELINE_3,
    COMPARED,
    HIGH_SNR,
    OURS,
    PAPERS,
    THEOREMS_RULE,
    Axis,
    Case,
    Runs,
)
from cogrelay.reproduction.drawing import Rows, style_of
from cogrelay.reproduction.measures import ACCESS, INTEGRAL, LARGE_K, NO_RELAY_FORMULA, SUM_LOG, TOTAL, Measure
from cogrelay.reproduction.report_curve import draw_report_curve
from cogrelay.reproduction.trends import Line, Panel, draw_trends


class Recipe(NamedTuple):
    cases: list[Case]
    draw: Callable[[Runs], tuple[Figure, Rows]]


def _panels(title: str, *panels: Panel) -> Recipe:
    return Recipe([case for panel in panels for case in panel.cases], functools.partial(draw_trends, title, panels))


def _simulated(series: str) -> Line:
    return Line(series, style_of(series), Case(series))


def _predicted(formula: Measure, series: str) -> Line:
    marker, dashes = ("x", "--") if formula is LARGE_K else ("_", "-")
    return Line(formula.name, SchemeStyle(INK, marker, dashes, formula.label), Case(series), formula)


def _at_high_snr(line: Line) -> Line:
    marker = "x" if line.formula else "d"
    style = line.style._replace(marker=marker, linestyle="--", label=f"{line.style.label}, at 30 dB")
    return Line(f"{line.name}-30-db", style, Case(line.case.series, HIGH_SNR), line.formula)


def _trend(title: str, axis: Axis, *shown: Measure, series: Sequence[str] = COMPARED) -> Recipe:
    lines = [_simulated(name) for name in series]
    return _panels(title, *(Panel(axis, lines, measure, from_zero=measure is not SUM_LOG) for measure in shown))


def _theorem() -> Recipe:
    lines = [*map(_simulated, (PAPERS, THEOREMS_RULE)), *(_predicted(form, PAPERS) for form in (INTEGRAL, LARGE_K))]
    return _panels(
        "Theorem 1 beside simulation, under the theorem's assumptions",
        Panel(cases.CLUSTER_SIZE, lines),
        Panel(cases.CLUSTER_SIZE, [*lines, _at_high_snr(lines[0])], over=INTEGRAL, from_zero=False),
    )


def _laws() -> Recipe:
    lines = [_simulated(PAPERS), _predicted(INTEGRAL, PAPERS), _predicted(LARGE_K, PAPERS)]
    return _panels(
        "Theorem 1's two laws, for one relay whose users have equal gains, at 30 dB",
        Panel(cases.LAW_SIZE, lines, title="ln ln K, at activity 0.3", from_zero=False),
        Panel(cases.LAW_ACTIVITY, lines, title="(1−q)(1−q$^N$), at K = 16"),
    )


def _no_relay() -> Recipe:
    simulated, predicted = _simulated(BASELINE_2), _predicted(NO_RELAY_FORMULA, BASELINE_2)
    lines = [simulated, predicted, _at_high_snr(simulated), _at_high_snr(predicted)]
    return _panels(
        "The formula for a cell without relays beside simulation, under its assumptions",
        Panel(cases.NO_RELAY_ACTIVITY, lines),
        Panel(cases.NO_RELAY_ACTIVITY, lines[:3], over=NO_RELAY_FORMULA, from_zero=False),
    )


def _optimum() -> Recipe:
    lines = [
        Line(case.series, style_of(case.series)._replace(label=f"{case.series}: {label}"), case)
        for case, label in (
            (cases.WEIGHED_PFS, "Lemmas 1 and 3, proportional fairness"),
            (cases.WEIGHED_QOS, "Lemmas 1 and 2, two QoS classes"),
        )
    ]
    return _panels(
        "The lemmas' share of the optimum as the clusters grow",
        Panel(cases.PREMISE_SIZE, lines, measures.SHARE, title="One relay, with ample backhaul"),
        Panel(cases.CELL_SIZE, lines, measures.SHARE, title="The paper's six relays, with 20 dB of antenna gain"),
    )


FIGURES = {
    "activity": _trend("Sum-log goodput and access against primary activity", cases.ACTIVITY, SUM_LOG, ACCESS),
    "distance": Recipe([Case(name) for name in COMPARED], default_cell.draw_distance),
    "cdf": Recipe([Case(name) for name in COMPARED], default_cell.draw_cdf),
    "snr": _trend("Sum-log goodput and access against SNR", cases.SNR, SUM_LOG, ACCESS),
    "users": _trend(
        "Sum-log goodput against the number of users: its trend depends on the unit",
        cases.USERS,
        measures.SUM_LOG_KBPS,
        SUM_LOG,
        measures.FAIR_TOTAL,
    ),
    "csit": _trend(
        "System goodput against CSIT error",
        cases.CSIT_ERROR,
        TOTAL,
        measures.OUTAGE,
        series=(OURS, PAPERS, BASELINE_1, BASELINE_2, BASELINE_0),
    ),
    "optimum": _optimum(),
    "theorem": _theorem(),
    "laws": _laws(),
    "no-relay": _no_relay(),
    "sensing": _trend(
        "System goodput, and what primary users receive, against sensing error",
        cases.SENSING_ERROR,
        TOTAL,
        measures.INTERFERENCE,
        series=(OURS, PAPERS, BASELINE_2),
    ),
    "curve": Recipe([], draw_report_curve),
    "backhaul": _trend(
        "Sum-log goodput against the backhaul's antenna gain",
        cases.BACKHAUL,
        SUM_LOG,
        series=(OURS, PAPERS, BASELINE_2, BASELINE_3),
    ),
    "schemes": Recipe([Case(name) for name in default_cell.EVERY_SERIES], default_cell.draw_schemes),
}
