"""Figures of a measure against one varied quantity, and Theorem 1 beside simulation."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from cogrelay.reports.plot_style import INK, SchemeStyle, scheme_style
from cogrelay.reproduction import drawing
from cogrelay.reproduction.cases import CLUSTER_SIZE, OURS, PAPERS, Axis, Runs
from cogrelay.reproduction.drawing import Rows
from cogrelay.reproduction.measures import INTEGRAL, LARGE_K, SUM_LOG, TOTAL, Measure, over_integral

THEOREMS_RULE = "max-fading"
THEOREM_SERIES = (OURS, PAPERS, THEOREMS_RULE)


def draw_trend(
    title: str, axis: Axis, series: Sequence[str], measures: Sequence[Measure], runs: Runs
) -> tuple[Figure, Rows]:
    figure, rows = drawing.panels(len(measures), title), []
    for axes, measure in zip(figure.axes, measures, strict=True):
        points = {
            name: [drawing.measured(value, measure, runs.of(axis.case(name, value))) for value in axis.values]
            for name in series
        }
        drawing.label_axis(axes, axis)
        axes.set_ylabel(measure.label)
        drawing.draw_series(
            axes, {scheme_style(name): points[name] for name in series}, from_zero=measure is not SUM_LOG
        )
        rows += [point.row(name, measure.name, axis.column) for name in series for point in points[name]]
    drawing.add_legend(figure, drawing.styles_of(series), rows, runs.effort)
    return figure, rows


def draw_theorem(runs: Runs) -> tuple[Figure, Rows]:
    """The formulas are evaluated at each drop's own gains, so the ratios are free of the drops' spread."""
    lines = {name: (scheme_style(name), name, TOTAL) for name in THEOREM_SERIES}
    for formula, marker, dashes in ((INTEGRAL, "_", "-"), (LARGE_K, "x", "--")):
        lines[formula.name] = (SchemeStyle(INK, marker, dashes, formula.label), THEOREMS_RULE, formula)
    figure, rows = drawing.panels(2, "Theorem 1 beside simulation, under the theorem's assumptions"), []
    for axes, panel in zip(figure.axes, (TOTAL, over_integral(TOTAL)), strict=True):
        points = {}
        for name, (style, series, total) in lines.items():
            measure = total if panel is TOTAL else over_integral(total)
            points[style] = [
                drawing.measured(users, measure, runs.of(CLUSTER_SIZE.case(series, users)))
                for users in CLUSTER_SIZE.values
            ]
            rows += [point.row(name, panel.name, CLUSTER_SIZE.column) for point in points[style]]
        drawing.label_axis(axes, CLUSTER_SIZE)
        axes.set_ylabel(panel.label)
        drawing.draw_series(axes, points, from_zero=panel is TOTAL)
    drawing.add_legend(figure, [style for style, _, _ in lines.values()], rows, runs.effort)
    return figure, rows
