"""Figures whose panels each show a measure against one varied quantity."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from cogrelay.reports.measure import Measure, Point
from cogrelay.reports.plot_style import SchemeStyle
from cogrelay.reproduction import drawing
from cogrelay.reproduction.cases import Axis, Case, Runs
from cogrelay.reproduction.drawing import Rows
from cogrelay.reproduction.measures import TOTAL, ratio_to, relative


class Line(NamedTuple):
    """The runs of a case along a panel's axis, or else a `formula` evaluated for the cells of those runs."""

    name: str
    style: SchemeStyle
    case: Case
    formula: Measure | None = None


class Panel(NamedTuple):
    """Each line may be divided drop by drop, which removes the differences between drops.

    The divisor is the formula `over`, or the same measure of the case `reference`.
    """

    axis: Axis
    lines: Sequence[Line]
    measure: Measure = TOTAL
    over: Measure | None = None
    title: str = ""
    from_zero: bool = True
    reference: Case | None = None

    @property
    def cases(self) -> list[Case]:
        bases = [line.case for line in self.lines] + ([self.reference] if self.reference else [])
        return [self.axis.case(base, value) for base in bases for value in self.axis.values]

    def measure_of(self, formula: Measure | None = None) -> Measure:
        measure = formula or self.measure
        if self.reference:
            return relative(measure)
        return ratio_to(self.over, measure) if self.over else measure

    def point(self, line: Line, value: float, runs: Runs) -> Point:
        drops = runs.of(self.axis.case(line.case, value))
        if self.reference:
            references = runs.of(self.axis.case(self.reference, value))
            drops = [drop | {"reference": other} for drop, other in zip(drops, references, strict=True)]
        return drawing.measured(value, self.measure_of(line.formula), drops)


def draw_trends(title: str, panels: Sequence[Panel], runs: Runs) -> tuple[Figure, Rows]:
    figure, rows = drawing.panels(len(panels), title), []
    drawn: list[Point] = []
    for axes, panel in zip(figure.axes, panels, strict=True):
        axis, measure, shown = panel.axis, panel.measure_of(), {}
        for line in panel.lines:
            points = [panel.point(line, value, runs) for value in axis.values]
            drawn += points
            place = {"panel": panel.title} if panel.title else {}
            rows += [
                place | drawing.row_of(point, line.name, measure.name, measure.unit, axis.column) for point in points
            ]
            shown[line.style] = [drawing.in_shown_unit(point, measure.unit) for point in points]
        drawing.label_axis(axes, axis)
        axes.set_ylabel(measure.label)
        axes.set_title(panel.title, fontsize=10)
        drawing.draw_series(axes, shown, from_zero=panel.from_zero)
    lines = [line for panel in panels for line in panel.lines]
    note = drawing.interval_note(runs.effort, against_optimum=lines[0].case.against_optimum)
    drawing.add_legend(figure, dict.fromkeys(line.style for line in lines), drawn, note)
    return figure, rows
