"""Each measure against one varied key, with a curve per scheme."""

import math
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cogrelay.reports.marks import ALARM, PLAIN_NUMBERS, legend_below
from cogrelay.reports.page import FIGURE_WIDTH_IN
from cogrelay.reports.plot_style import INK, literal, new_figure, scheme_style
from cogrelay.reports.scenario_section import value_text
from cogrelay.reports.sweep_measures import JAIN, RECEIVED, SUM_LOG, Measure
from cogrelay.reports.sweep_points import Point
from cogrelay.reports.wording import shortened
from common.arrays import Floats

_UNITS = {"db": "dB", "m": "m", "ms": "ms", "mhz": "MHz", "kbps": "kbit/s"}
_MOST_MARKED_VALUES, _MOST_NAMED_VALUES = 40, 12
_LOGARITHMIC_SPREAD = 30.0
_STRIP_ROW = 0.055  # of the axes' height, for each scheme that has points with no value
_STARVED, _FAILED, _UNMEASURED = r"$\downarrow$", r"$\times$", r"$\emptyset$"
_GAPS = {_STARVED: "users starved: no value", _FAILED: "failed: no value", _UNMEASURED: "nothing to measure"}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _label_values(axes: Axes, key: str, values: Sequence[Any]) -> None:
    if all(map(_is_number, values)):
        ordered = sorted(values)
        crowded = ordered[0] > 0 and ordered[len(ordered) // 2] < ordered[-1] / 4
        if crowded and ordered[-1] > _LOGARITHMIC_SPREAD * ordered[0]:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
        elif len(values) == 1:
            axes.set_xticks(values)
        elif isinstance(values[0], int):
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    else:
        shown = range(0, len(values), (len(values) - 1) // _MOST_NAMED_VALUES + 1)
        texts = [value_text(values[position]) for position in shown]
        if len({PurePath(text).name for text in texts}) == len(texts):  # files need no folders to tell them apart
            texts = [PurePath(text).name for text in texts]
        names = [literal(shortened(text, 24)) for text in texts]
        slanted = len(names) * max(map(len, names)) > 28
        axes.set_xticks(shown, names, rotation=25 * slanted, ha="right" if slanted else "center")
        axes.set_xlim(-0.5, len(values) - 0.5)
    unit = _UNITS.get(key.rpartition("_")[2])
    axes.set_xlabel(f"{key} ({unit})" if unit else key)


def _draw_curve(
    axes: Axes, x: Floats, points: list[Point], measure: Measure, scheme: str, drops: int, *, joined: bool
) -> None:
    colour, marker, line, _ = scheme_style(scheme)
    mean, half_width = np.array([point.estimates[measure] for point in points]).T
    whole = np.array([point.complete == drops for point in points])
    few = len(x) <= _MOST_MARKED_VALUES
    axes.plot(x, mean, color=colour, linestyle=line if joined else "none", linewidth=1.4)
    if few:
        axes.errorbar(x, mean, half_width, color=colour, linestyle="none", linewidth=0.9, capsize=2.5)
    else:
        axes.fill_between(x, mean - half_width, mean + half_width, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x[whole], mean[whole], marker, color=colour, markersize=5.5 if few else 1.5, zorder=3)
    axes.plot(x[~whole], mean[~whole], marker, color=colour, markersize=7.5, markerfacecolor="white", zorder=3)


def _gap(point: Point, measure: Measure) -> str | None:
    """The mark that says why a point has no value, if it has been run and has none."""
    if not point.complete:
        return _FAILED if point.failed else None
    if np.isfinite(point.estimates[measure][0]):
        return None
    return _STARVED if measure in (SUM_LOG, JAIN) else _UNMEASURED


def _mark_gaps(axes: Axes, measure: Measure, curves: list[tuple[str, Floats, list[Point]]]) -> set[str]:
    """Points that have no value go in a strip under the curves, a row per scheme. Returns the marks used."""
    used, rows = set(), 0
    for scheme, x, points in curves:
        gaps = [_gap(point, measure) for point in points]
        marks = {mark: x[[gap == mark for gap in gaps]] for mark in _GAPS if mark in gaps}
        rows += bool(marks)
        used |= set(marks)
        for mark, where in marks.items():
            height, colour = np.full(len(where), _STRIP_ROW * rows), scheme_style(scheme).color
            axes.plot(where, height, marker=mark, ms=7, ls="none", color=colour, transform=axes.get_xaxis_transform())
    if rows:
        strip, (low, high) = _STRIP_ROW * (rows + 1), axes.get_ylim()
        ticks = [tick for tick in axes.get_yticks() if low <= tick <= high]
        valued = any(np.isfinite(point.estimates[measure][0]) for _, _, points in curves for point in points)
        axes.set_yticks(ticks if valued else [])
        axes.set_ylim(low - (high - low) * strip / (1 - strip), high)
        axes.axhspan(axes.get_ylim()[0], low, color="#f2f2f2", linewidth=0, zorder=0)
    return used


def curves_figure(
    key: str, values: Sequence[Any], points: dict[str, list[Point]], drops: int, base: str | None = None
) -> Figure:
    """`points` has, for each scheme, one point per value; with `base`, they are differences from that scheme.

    Values that are not all numbers are not joined up.
    """
    numeric = all(map(_is_number, values))
    positions = np.array(values if numeric else range(len(values)), float)
    order = np.argsort(positions)
    curves = []
    for rank, (scheme, each) in enumerate(points.items()):
        aside = 0.0 if numeric else 0.5 * ((rank + 0.5) / len(points) - 0.5)
        curves.append((scheme, positions[order] + aside, [each[position] for position in order]))
    measures = [measure for measure in curves[0][2][0].estimates if measure.plotted]
    columns = 3 if len(measures) > 4 else 2
    rows = math.ceil(len(measures) / columns)
    figure = new_figure(rows, columns, width_in=FIGURE_WIDTH_IN, height_in=0.7 + 2.6 * rows, sharex=True)
    used = set()
    for axes, measure in zip(figure.axes, measures, strict=True):
        axes.update_datalim([(positions.min(), 0), (positions.max(), 0)], updatey=False)  # values not yet run, too
        for scheme, x, each in curves:
            _draw_curve(axes, x, each, measure, scheme, drops, joined=numeric)
        _label_values(axes, key, values)
        axes.tick_params(labelbottom=True)
        axes.set_ylabel(measure.label if base is None else f"Δ {measure.label}")
        axes.ticklabel_format(axis="y", useOffset=False)
        if base is not None:
            axes.axhline(0, color=INK, linewidth=0.8)
        elif measure is RECEIVED:
            axes.axhline(1, color=ALARM, linestyle="--", linewidth=0.9)
        used |= _mark_gaps(axes, measure, curves)
    if base is not None:
        figure.suptitle(f"Each scheme minus {literal(base)}", size=11)
    handles = [Line2D([], [], **scheme_style(scheme)._asdict()) for scheme in points]
    for mark, label in _GAPS.items():
        if mark in used:
            handles.append(Line2D([], [], marker=mark, linestyle="none", color=INK, label=label))
    if any(0 < point.complete < drops for each in points.values() for point in each):
        label = "hollow: some drops failed or not run"
        handles.append(Line2D([], [], marker="o", linestyle="none", color=INK, markerfacecolor="white", label=label))
    legend_below(figure, handles, 3 if len(handles) > 4 else 4)
    return figure
