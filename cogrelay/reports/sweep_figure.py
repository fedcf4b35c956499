"""Measures against one varied key, with a curve for each scheme."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cogrelay.reports.curves import Curves, draw_curves, legend_handles
from cogrelay.reports.key_labels import unit_of
from cogrelay.reports.marks import ALARM, PLAIN_NUMBERS, legend_below
from cogrelay.reports.measure import Measure, Point
from cogrelay.reports.page import FIGURE_WIDTH_IN
from cogrelay.reports.plot_style import INK, SchemeStyle, literal, new_figure
from cogrelay.reports.scenario_section import value_text
from cogrelay.reports.sweep_measures import LIMITED, SUM_LOG
from cogrelay.reports.wording import shortened

_MOST_NAMED_VALUES = 12
_LOGARITHMIC_SPREAD = 30.0  # the largest value over the smallest
_MARGIN = 0.04  # room for the markers that lie at zero, as a share of the top of the axis
_LABEL_CHARACTERS = 28  # in one line of a panel's y label


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _scale_for_numbers(axes: Axes, values: Sequence[float]) -> None:
    ordered = sorted(values)
    crowded = ordered[0] > 0 and ordered[len(ordered) // 2] < ordered[-1] / 4
    if crowded and ordered[-1] > _LOGARITHMIC_SPREAD * ordered[0]:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
    elif len(values) == 1:
        axes.set_xticks(values)
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def value_names(values: Sequence[Any]) -> list[str]:
    """A short name for each value. Files are named without their folders, if that still tells them apart."""
    texts = [value_text(value) for value in values]
    if len({PurePath(text).name for text in texts}) == len(texts):
        texts = [PurePath(text).name for text in texts]
    return [shortened(text, 24) for text in texts]


def name_values(axes: Axes, values: Sequence[Any]) -> None:
    shown = range(0, len(values), (len(values) - 1) // _MOST_NAMED_VALUES + 1)
    names = [literal(name) for name in value_names([values[position] for position in shown])]
    slanted = len(names) * max(map(len, names)) > 28
    axes.set_xticks(shown, names, rotation=25 * slanted, ha="right" if slanted else "center")
    axes.set_xlim(-0.5, len(values) - 0.5)


def draw_against(
    axes: Axes, values: Sequence[Any], curves: Curves, *, from_zero: bool = False, size_pt: float = 5.5
) -> dict[SchemeStyle, list[Point]]:
    """Draw curves that have one point for each of a key's values. Returns the curves as they were drawn.

    If the values are not all numbers, the points stand side by side and no line joins them.
    """
    if numeric := _are_numbers(values):
        _scale_for_numbers(axes, values)
    else:
        name_values(axes, values)
    positions = values if numeric else range(len(values))
    placed = {
        style if numeric else style._replace(linestyle="none"): sorted(
            point._replace(x=x) for x, point in zip(positions, points, strict=True)
        )
        for style, points in curves.items()
    }
    spacing_pt = 0.0 if numeric else min(3 * size_pt, 110 / len(values) / len(curves))
    axes.ticklabel_format(axis="y", useOffset=False)
    draw_curves(axes, placed, from_zero=from_zero, spacing_pt=spacing_pt, size_pt=size_pt)
    return placed


def cut_at_zero(axes: Axes, measure: Measure) -> None:
    """A wide interval may reach below zero, where no delay, rate or count can be. Do not show that part.

    Call this after drawing. An axis that has a grey strip is left as it is.
    """
    low, high = axes.get_ylim()
    if measure is not SUM_LOG and not axes.patches:
        axes.set_ylim(max(low, -_MARGIN * high), high)


def curves_figure(key: str, values: Sequence[Any], panels: Mapping[Measure, Curves], base: str | None = None) -> Figure:
    """A panel for each measure. With `base`, the points are differences from the scheme of that name."""
    columns = 3 if len(panels) > 4 else 2
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(rows, columns, width_in=FIGURE_WIDTH_IN, height_in=0.7 + 2.6 * rows)
    for axes in figure.axes[len(panels) :]:
        axes.remove()
    unit = unit_of(key)
    for axes, (measure, curves) in zip(figure.axes, panels.items(), strict=True):
        if base is not None:
            axes.axhline(0, color=INK, linewidth=0.8)
        elif measure in LIMITED:
            axes.axhline(1, color=ALARM, linestyle="--", linewidth=0.9)
            axes.update_datalim([(0, 1)], updatex=False)
        drawn = draw_against(axes, values, curves, from_zero=base is not None)
        if base is None:
            cut_at_zero(axes, measure)
        axes.set_xlabel(literal(f"{key} ({unit})" if unit else key))
        axes.set_ylabel(textwrap.fill(measure.label if base is None else f"Δ {measure.label}", _LABEL_CHARACTERS))
    if base is not None:
        figure.suptitle(f"Each scheme minus {literal(base)}", size=11)
    handles = legend_handles(drawn, (point for points in drawn.values() for point in points))
    legend_below(figure, handles, 3 if len(handles) > 4 else 4)
    return figure
