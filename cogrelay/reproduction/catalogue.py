"""Every figure by name: the cases that it needs, and how it is drawn."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from cogrelay.reports.measure import Measure
from cogrelay.reports.plot_style import INK, SchemeStyle
from cogrelay.reproduction import cases, default_cell, measures
from cogrelay.reproduction.cases import (
    BASELINE_0,
    BASELINE_1,
    BASELINE_2,
    BASELINE_3,
    BUFFERED,
    CENTRAL,
    COMPARED,
    HIGH_SNR,
    OURS,
    PAPERS,
    PAPERS_QOS,
    THEOREMS_RULE,
    Axis,
    Case,
    Runs,
)
from cogrelay.reproduction.drawing import Rows, style_of
from cogrelay.reproduction.measures import ACCESS, INTEGRAL, LARGE_K, NO_RELAY_FORMULA, SUM_LOG, TOTAL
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


def _variant(line: Line, where: str, changes: Mapping[str, Any]) -> Line:
    """The same line with some keys changed, drawn with dashes."""
    marker = "x" if line.formula else "d"
    style = line.style._replace(marker=marker, linestyle="--", label=f"{line.style.label}, at {where}")
    case = line.case._replace(changes={**line.case.changes, **changes})
    return Line(f"{line.name}-{where.lower().replace(' ', '-')}", style, case, line.formula)


def _at_high_snr(line: Line) -> Line:
    return _variant(line, "30 dB", HIGH_SNR)


def _trend(title: str, axis: Axis, series: Sequence[str], *shown: Measure) -> Recipe:
    lines = [_simulated(name) for name in series]
    return _panels(title, *(Panel(axis, lines, measure, from_zero=measure is not SUM_LOG) for measure in shown))


def _on_the_papers_cell(draw: Callable[[Sequence[str], Runs], tuple[Figure, Rows]], series: Sequence[str]) -> Recipe:
    return Recipe([Case(name) for name in series], functools.partial(draw, series))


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
            (cases.PFS_SHARE, "Lemma 3, PFS"),
            (cases.QOS_SHARE, "Lemma 2, two classes"),
        )
    ]
    stronger = [_variant(line, "40 dB", cases.STRONG_BACKHAUL) for line in lines]
    return _panels(
        "The lemmas' share of the optimum as the clusters grow",
        Panel(cases.PREMISE_SIZE, lines, measures.SHARE, title="One relay, with 150 dB of antenna gain"),
        Panel(cases.CELL_SIZE, lines + stronger, measures.SHARE, title="The paper's six relays, with 20 dB or 40 dB"),
    )


def _signalling(series: Sequence[str]) -> Recipe:
    lines = [_simulated(name) for name in series]
    net = functools.partial(
        Panel, lines=lines, measure=measures.GEOMETRIC_MEAN, from_zero=False, reference=cases.FREE_CONTROL
    )
    return _panels(
        "Net goodput when compact control messages take air time, at one bit a symbol,\n"
        f"relative to {OURS} with free, exact and fresh reports in the same cell",
        net(cases.REPORT_DELAY, title="Each frame fades independently, as in the paper"),
        net(cases.WALKING_DELAY, title="Slow fading, with a Doppler shift of 5.6 Hz"),
        net(cases.CHARGED_SIZE, title="Larger clusters, with no delay"),
        Panel(cases.CHARGED_SIZE, lines, measures.CONTROL_SHARE, title="The cost of control, with no delay"),
    )


def figures_with(added: Sequence[str] = ()) -> dict[str, Recipe]:
    """Every figure by name. The `added` schemes are drawn too, in each figure that compares schemes."""

    def series(*usual: str) -> list[str]:
        return list(dict.fromkeys([*usual, *added]))

    compared = series(*COMPARED)
    return {
        "activity": _trend(
            "Sum-log goodput and access against primary activity", cases.ACTIVITY, compared, SUM_LOG, ACCESS
        ),
        "distance": _on_the_papers_cell(default_cell.draw_distance, compared),
        "cdf": _on_the_papers_cell(default_cell.draw_cdf, compared),
        "snr": _trend("Sum-log goodput and access against SNR", cases.SNR, compared, SUM_LOG, ACCESS),
        "users": _trend(
            "Sum-log goodput against the number of users: its trend depends on the unit",
            cases.USERS,
            compared,
            measures.SUM_LOG_KBPS,
            SUM_LOG,
            measures.FAIR_TOTAL,
        ),
        "csit": _trend(
            "System goodput against CSIT error",
            cases.CSIT_ERROR,
            series(OURS, PAPERS, BASELINE_1, BASELINE_2, BASELINE_0),
            TOTAL,
            measures.OUTAGE,
        ),
        "optimum": _optimum(),
        "theorem": _theorem(),
        "laws": _laws(),
        "no-relay": _no_relay(),
        "sensing": _trend(
            "System goodput, and what primary users receive, against sensing error",
            cases.SENSING_ERROR,
            series(OURS, PAPERS, BASELINE_2),
            TOTAL,
            measures.INTERFERENCE,
            measures.ACTIVE_INTERFERENCE,
        ),
        "signalling": _signalling(series(OURS, PAPERS, PAPERS_QOS, BUFFERED, CENTRAL)),
        "curve": Recipe([], draw_report_curve),
        "backhaul": _trend(
            "Sum-log goodput against the backhaul's antenna gain",
            cases.BACKHAUL,
            series(OURS, PAPERS, BASELINE_2, BASELINE_3),
            SUM_LOG,
        ),
        "schemes": _on_the_papers_cell(default_cell.draw_schemes, series(*default_cell.EVERY_SERIES)),
    }


FIGURES = figures_with()
