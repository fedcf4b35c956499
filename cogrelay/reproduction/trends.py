"""Figures whose panels each show a measure against one varied quantity."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from cogrelay.reports.plot_style import SchemeStyle
from cogrelay.reproduction import drawing
from cogrelay.reproduction.cases import Axis, Case, Runs
from cogrelay.reproduction.drawing import Rows
from cogrelay.reproduction.measures import TOTAL, Measure, ratio_to


class Line(NamedTuple):
    """The runs of a case along a panel's axis, or else a `formula` evaluated for the cells of those runs."""

    name: str
    style: SchemeStyle
    case: Case
    formula: Measure | None = None


class Panel(NamedTuple):
    """With `over`, each line is divided by that formula drop by drop, which takes out the spread of the drops."""

    axis: Axis
    lines: Sequence[Line]
    measure: Measure = TOTAL
    over: Measure | None = None
    title: str = ""
    from_zero: bool = True

    @property
    def cases(self) -> list[Case]:
        return [self.axis.case(line.case, value) for line in self.lines for value in self.axis.values]

    def measure_of(self, formula: Measure | None = None) -> Measure:
        measure = formula or self.measure
        return ratio_to(self.over, measure) if self.over else measure


def draw_trends(title: str, panels: Sequence[Panel], runs: Runs) -> tuple[Figure, Rows]:
    figure, rows = drawing.panels(len(panels), title), []
    for axes, panel in zip(figure.axes, panels, strict=True):
        axis, measure, shown = panel.axis, panel.measure_of(), {}
        for line in panel.lines:
            points = [
                drawing.measured(value, panel.measure_of(line.formula), runs.of(axis.case(line.case, value)))
                for value in axis.values
            ]
            place = {"panel": panel.title} if panel.title else {}
            rows += [place | point.row(line.name, measure.name, measure.unit, axis.column) for point in points]
            shown[line.style] = [point.shown(measure.unit) for point in points]
        drawing.label_axis(axes, axis)
        axes.set_ylabel(measure.label)
        axes.set_title(panel.title, fontsize=10)
        drawing.draw_series(axes, shown, from_zero=panel.from_zero)
    lines = [line for panel in panels for line in panel.lines]
    note = drawing.interval_note(runs.effort, weighed=lines[0].case.weighed)
    drawing.add_legend(figure, dict.fromkeys(line.style for line in lines), rows, note)
    return figure, rows
