"""Draws curves of means with their intervals, for sweep reports, exported figures and the reproduction."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation, Transform

from cogrelay.reports.measure import Point
from cogrelay.reports.plot_style import INK, SchemeStyle

Curves = Mapping[SchemeStyle, Sequence[Point]]

_MOST_MARKERS = 40  # a longer curve has a band in place of bars, and a marker at only some points
_STRIP_ROW = 0.09  # the height of each row of the grey strip, as a share of the axes' height


def _why_no_value(point: Point) -> str | None:
    """The label of the point's row in the grey strip. None if the point has a value or has not been run."""
    if not point.drops:
        return "failed" if point.failed_drops else None
    if math.isfinite(point.mean):
        return None
    return "−∞" if point.mean == -math.inf else "no value"


def _why_hollow(point: Point) -> str | None:
    if point.starved_drops:
        return "some user got nothing"
    return "some drops failed or were not run" if point.drops and point.failed_drops + point.missing_drops else None


def _shifted(axes: Axes, transform: Transform, shift_pt: float) -> Transform:
    return transform + ScaledTranslation(shift_pt / 72, 0, axes.figure.dpi_scale_trans)


def _fix_limits(axes: Axes, points: Sequence[Point], *, from_zero: bool) -> None:
    """Matplotlib cannot find the limits itself, because the curves may be shifted."""
    ends = [(point.x, point.mean + side * np.nan_to_num(point.half_width)) for point in points for side in (-1, 1)]
    axes.update_datalim([end for end in ends if math.isfinite(end[1])])
    axes.update_datalim([(point.x, 0.0) for point in points], updatey=from_zero)
    axes.margins(x=0.07, y=0.05)
    axes.autoscale_view()
    axes.set_autoscale_on(False)


def _add_strip(axes: Axes, labels: Sequence[str], *, has_values: bool) -> None:
    """Extend the y axis downward by a grey strip, which has one row for each label."""
    (low, high), share = axes.get_ylim(), _STRIP_ROW * len(labels)
    bottom = low - (high - low) * share / (1 - share)
    ticks = [tick for tick in axes.get_yticks() if low <= tick <= high and has_values]
    rows = bottom + (low - bottom) * (np.arange(len(labels)) + 0.5) / len(labels)
    axes.axhspan(bottom, low, color="#eeeeee", linewidth=0, zorder=1)
    axes.set_yticks([*rows, *ticks], [*labels, *(f"{tick:g}".replace("-", "−") for tick in ticks)])
    axes.set_ylim(bottom, high)


def _draw_curve(
    axes: Axes, style: SchemeStyle, points: Sequence[Point], shift_pt: float, size_pt: float, zorder: float
) -> None:
    x, mean, half_width = np.array(points, float).T[:3]
    mean = np.where(np.isfinite(mean), mean, np.nan)
    look: dict[str, Any] = {"color": style.color, "transform": _shifted(axes, axes.transData, shift_pt)}
    axes.plot(x, mean, linestyle=style.linestyle, linewidth=size_pt / 4, **look)
    if few := len(points) <= _MOST_MARKERS:
        axes.errorbar(x, mean, half_width, linestyle="none", linewidth=size_pt / 7, capsize=size_pt / 2.5, **look)
    else:
        axes.fill_between(x, mean - half_width, mean + half_width, alpha=0.2, linewidth=0, **look)
    hollow = np.array([_why_hollow(point) is not None for point in points])
    marked = np.arange(len(points)) % (1 if few else len(points) // 10) == 0
    look |= {"marker": style.marker, "markersize": size_pt, "linestyle": "none", "zorder": zorder}
    for chosen, face in ((marked & ~hollow, style.color), (marked & hollow, "white")):
        if chosen.any():
            axes.plot(x[chosen], mean[chosen], markerfacecolor=face, **look)


def draw_curves(
    axes: Axes, curves: Curves, *, from_zero: bool = False, spacing_pt: float = 0.0, size_pt: float = 5.5
) -> None:
    """Draw each curve through its points, in the order given. Set the scale of the x axis first.

    A point that has no value goes in a grey strip along the bottom. A marker is hollow if a user got nothing, or if
    drops are missing. Neighbouring curves are drawn `spacing_pt` apart, so that equal values do not hide each other.
    `size_pt` is the size of a marker. The markers of earlier curves lie on top.
    """
    every = [point for points in curves.values() for point in points]
    _fix_limits(axes, every, from_zero=from_zero)
    rows = sorted(set(filter(None, map(_why_no_value, every))))
    if rows:
        _add_strip(axes, rows, has_values=any(math.isfinite(point.mean) for point in every))
    for index, (style, points) in enumerate(curves.items()):
        place = index - (len(curves) - 1) / 2
        _draw_curve(axes, style, points, place * spacing_pt, size_pt, 4 - index / len(curves))
        in_strip = _shifted(
            axes, axes.get_xaxis_transform(), place * (spacing_pt or size_pt * min(1.25, 3 / len(curves)))
        )
        look: dict[str, Any] = {"marker": style.marker, "color": style.color, "ms": size_pt, "mfc": "white"}
        for row, label in enumerate(rows):
            if x := [point.x for point in points if _why_no_value(point) == label]:
                axes.plot(x, [_STRIP_ROW * (row + 0.5)] * len(x), ls="none", transform=in_strip, zorder=3, **look)


def legend_handles(styles: Iterable[SchemeStyle], points: Iterable[Point], size_pt: float = 5.5) -> list[Line2D]:
    """An entry for each curve, and one that explains hollow markers if any of these points has one."""
    handles = [Line2D([], [], markersize=size_pt, linewidth=size_pt / 4, **style._asdict()) for style in styles]
    if reasons := sorted(set(filter(None, map(_why_hollow, points)))):
        label = "hollow: " + ",\nor ".join(reasons)
        handles.append(Line2D([], [], color=INK, marker="o", ms=size_pt, mfc="white", linestyle="none", label=label))
    return handles
