"""Means with their intervals: as points on axes, and as rows of a figure's CSV file."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cogrelay.reports.curves import Curves, draw_curves, legend_handles
from cogrelay.reports.measure import Measure, Point, point_of
from cogrelay.reports.plot_style import SchemeStyle, new_figure, scheme_style
from cogrelay.reproduction.cases import OURS, Axis, Effort
from cogrelay.reproduction.measures import interval_cells, shown_scale
from cogrelay.reproduction.optimum_job import samples_per_drop
from cogrelay.sweeps.job import Outcome
from common.arrays import Floats

Rows = list[dict[str, Any]]
_SPACING_PT = 3.5  # between neighbouring series, so that equal values do not hide each other


def row_of(point: Point, series: str, measure: str, unit: str, x_column: str | None) -> dict[str, Any]:
    return {
        "series": series,
        **({x_column: point.x} if x_column else {}),
        "measure": measure,
        **interval_cells(point.mean, point.half_width, unit),
        "drops": point.drops,
        "starved_drops": point.starved_drops,
    }


def in_shown_unit(point: Point, unit: str) -> Point:
    """Convert a rate to Mbit/s, and leave any other measure as it is."""
    return point._replace(mean=point.mean * shown_scale(unit), half_width=point.half_width * shown_scale(unit))


def measured(x: float, measure: Measure, drops: Sequence[Outcome]) -> Point:
    starved_drops = sum(drop.get("starved_users", 0) > 0 for drop in drops)
    return point_of(x, [measure.of(drop) for drop in drops], starved_drops)


def panels(count: int, title: str) -> Figure:
    """A figure with up to three panels in a row, or with four in two rows."""
    rows, columns = (2, 2) if count == 4 else (1, count)
    figure = new_figure(rows, columns, width_in=(7.0, 9.6, 12.0)[columns - 1], height_in=1.2 + 3.5 * rows)
    figure.suptitle(title, fontsize=12)
    return figure


def _log_log(values: ArrayLike) -> Floats:
    return np.log(np.log(np.maximum(values, 1.001)))


def label_axis(axes: Axes, axis: Axis) -> None:
    if axis.scale == "log-log":
        axes.set_xscale("function", functions=(_log_log, lambda place: np.exp(np.exp(place))))
    else:
        axes.set_xscale(axis.scale)
    axes.set_xticks(axis.values, [f"{value:g}".replace("-", "−") for value in axis.values])
    axes.set_xticks([], minor=True)
    axes.set_xlabel(axis.label)


def draw_series(axes: Axes, series: Curves, *, from_zero: bool = True) -> None:
    draw_curves(axes, series, from_zero=from_zero, spacing_pt=_SPACING_PT)


def add_legend(figure: Figure, styles: Iterable[SchemeStyle], points: Iterable[Point], note: str) -> None:
    figure.legend(
        handles=legend_handles(styles, points),
        loc="outside lower center",
        ncols=3 if figure.get_figwidth() > 8 else 2,
        frameon=False,
        fontsize=9,
        handlelength=3,
        title=note,
        title_fontsize=8,
    )


def interval_note(effort: Effort, *, against_optimum: bool = False) -> str:
    frames = (
        f", sampling {samples_per_drop(effort.frames)} of each drop's" if against_optimum else f" of {effort.frames}"
    )
    return f"Means and 95% intervals over {effort.drops} drops{frames} frames"


def style_of(series: str) -> SchemeStyle:
    """Beside the paper's schemes, the default one is marked as ours."""
    style = scheme_style(series)
    return style._replace(label=f"{style.label} (ours)") if series == OURS else style
