"""Means with their intervals: as points on axes, and as rows of a figure's CSV file."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation, Transform
from numpy.typing import ArrayLike

from cogrelay.reports.plot_style import INK, SchemeStyle, mean_interval, new_figure, scheme_style
from cogrelay.reproduction.cases import OURS, Axis, Effort
from cogrelay.reproduction.measures import Measure, interval_cells, shown_scale
from cogrelay.reproduction.optimum_job import samples_per_drop
from cogrelay.sweeps.job import Outcome
from common.arrays import Floats

Rows = list[dict[str, Any]]
_SHIFT_PT = 3.5  # between neighbouring series, so that equal values do not hide each other
_STRIP = 0.1  # of the axes' height, for points at minus infinity


class Point(NamedTuple):
    x: float
    mean: float
    half_width: float
    drops: int
    starved_drops: int  # in which some user got nothing at all

    def row(self, series: str, measure: str, unit: str, x_column: str | None) -> dict[str, Any]:
        return {
            "series": series,
            **({x_column: self.x} if x_column else {}),
            "measure": measure,
            **interval_cells(self.mean, self.half_width, unit),
            "drops": self.drops,
            "starved_drops": self.starved_drops,
        }

    def shown(self, unit: str) -> "Point":
        """A rate in Mbit/s, and anything else as it is."""
        return self._replace(mean=self.mean * shown_scale(unit), half_width=self.half_width * shown_scale(unit))


def point_of(x: float, values: Sequence[float], starved_drops: int) -> Point:
    mean, half_width = mean_interval(values)
    return Point(x, -math.inf if -math.inf in values else mean, half_width, len(values), starved_drops)


def measured(x: float, measure: Measure, drops: Sequence[Outcome]) -> Point:
    starved_drops = sum(drop.get("starved_users", 0) > 0 for drop in drops)
    return point_of(x, [measure.of(drop) for drop in drops], starved_drops)


def panels(count: int, title: str) -> Figure:
    figure = new_figure(1, count, width_in=(7.0, 9.6, 12.0)[count - 1], height_in=4.7)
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


def _shift(axes: Axes, places: float) -> Transform:
    return ScaledTranslation(places * _SHIFT_PT / 72, 0, axes.figure.dpi_scale_trans)


def draw_series(axes: Axes, series: dict[SchemeStyle, list[Point]], *, from_zero: bool = True) -> None:
    """A point with starved users is hollow. One at minus infinity goes in a strip along the bottom."""
    shown = [point for points in series.values() for point in points]
    ends = [(point.x, point.mean + side * np.nan_to_num(point.half_width)) for point in shown for side in (-1, 1)]
    axes.update_datalim([end for end in ends if math.isfinite(end[1])])
    axes.update_datalim([(point.x, 0.0) for point in shown], updatey=from_zero)
    axes.margins(x=0.09, y=0.05)
    axes.autoscale_view()
    axes.set_autoscale_on(False)
    if any(point.mean == -math.inf for point in shown):
        _add_strip(axes)
    for index, (style, points) in enumerate(series.items()):
        place = index - (len(series) - 1) / 2
        shifted: dict[str, Any] = {"color": style.color, "transform": axes.transData + _shift(axes, place)}
        heights = [point.mean if math.isfinite(point.mean) else math.nan for point in points]
        axes.plot([point.x for point in points], heights, linestyle=style.linestyle, linewidth=1.4, **shifted)
        for x, mean, half_width, _, starved_drops in points:
            marker: dict[str, Any] = {"marker": style.marker, "markersize": 5.5, "linestyle": "none", "zorder": 3}
            marker["markerfacecolor"] = "white" if starved_drops else style.color
            if mean == -math.inf:
                in_strip = axes.get_xaxis_transform() + _shift(axes, 2 * place)
                axes.plot([x], [_STRIP / 2], color=style.color, transform=in_strip, **marker)
            else:
                axes.plot([x, x], [mean - half_width, mean + half_width], linewidth=1.0, **shifted)
                axes.plot([x], [mean], **marker, **shifted)


def _add_strip(axes: Axes) -> None:
    low, high = axes.get_ylim()
    bottom = low - (high - low) * _STRIP / (1 - _STRIP)
    ticks = [tick for tick in axes.get_yticks() if low <= tick <= high]
    axes.axhspan(bottom, low, color="#eeeeee", linewidth=0, zorder=1)
    axes.set_yticks([(bottom + low) / 2, *ticks], ["−∞", *(f"{tick:g}".replace("-", "−") for tick in ticks)])
    axes.set_ylim(bottom, high)


def add_legend(figure: Figure, styles: Iterable[SchemeStyle], rows: Rows, note: str) -> None:
    handles = [Line2D([], [], markersize=5.5, **style._asdict()) for style in styles]
    if any(row["starved_drops"] for row in rows):
        hollow = "hollow: some user got nothing"
        handles.append(Line2D([], [], color=INK, marker="o", markerfacecolor="white", linestyle="none", label=hollow))
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=3 if figure.get_figwidth() > 8 else 2,
        frameon=False,
        fontsize=9,
        handlelength=3,
        title=note,
        title_fontsize=8,
    )


def interval_note(effort: Effort, *, weighed: bool = False) -> str:
    frames = f", from {samples_per_drop(effort.frames)} of each one's" if weighed else f" of {effort.frames}"
    return f"Means and 95% intervals over {effort.drops} drops{frames} frames"


def style_of(series: str) -> SchemeStyle:
    """Beside the paper's schemes, the default one is marked as ours."""
    style = scheme_style(series)
    return style._replace(label=f"{style.label} (ours)") if series == OURS else style
