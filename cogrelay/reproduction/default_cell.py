"""Figures of the paper's cell alone: which users get the goodput, and how the schemes rank."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from channel_oracle.scenario.model import Scenario
from cogrelay.reports.measure import Point, point_of
from cogrelay.reproduction import drawing
from cogrelay.reproduction.cases import (
    BASELINE_0,
    BASELINE_1,
    BASELINE_2,
    BASELINE_3,
    OURS,
    PAPERS,
    PAPERS_QOS,
    THEOREMS_RULE,
    Case,
    Runs,
)
from cogrelay.reproduction.drawing import Rows, in_shown_unit, row_of, style_of
from cogrelay.reproduction.measures import MBPS_PER_RATE, RATE, SUM_LOG, TOTAL
from cogrelay.sweeps.job import Outcome

# Schemes that go beyond the paper's model are left out, and so is `centralized`, which is too slow.
EVERY_SERIES = (
    *(OURS, PAPERS, PAPERS_QOS, "pfs-literal", "pfs-pooled", THEOREMS_RULE),
    *(BASELINE_1, BASELINE_3, BASELINE_2, BASELINE_0),
)
_RING_M = 1000.0
_CDF_LEVELS = np.logspace(-3, 1, 121)  # bit/s/Hz of one subchannel
_PER_USER = "Goodput per user (Mbit/s)"


def _ring(drops: Sequence[Outcome], inner_m: float, outer_m: float) -> Point:
    """The mean goodput of the users in a ring. Drops with no user in the ring are left out."""
    goodputs = []
    for drop in drops:
        distance_m = np.array(drop["users"]["distance_m"])
        goodputs.append(np.array(drop["users"]["goodput"])[(inner_m <= distance_m) & (distance_m < outer_m)])
    means = [float(goodput.mean()) for goodput in goodputs if goodput.size]
    return point_of((inner_m + outer_m) / 2, means, sum(not goodput.all() for goodput in goodputs))


def draw_distance(series: Sequence[str], runs: Runs) -> tuple[Figure, Rows]:
    cell = Scenario().cell
    rings = list(itertools.pairwise(np.arange(0.0, cell.radius_m + 1, _RING_M).tolist()))
    points = {name: [_ring(runs.of(Case(name)), *ring) for ring in rings] for name in series}
    figure = drawing.panels(2, "Goodput against distance from the BS")
    for axes, title, from_m in zip(figure.axes, ("All users", "Outer users"), (0.0, cell.inner_radius_m), strict=True):
        ticks = {(near + far) / 2: f"{near / 1000:g}–{far / 1000:g}" for near, far in rings if near >= from_m}
        drawing.draw_series(
            axes,
            {
                style_of(name): [in_shown_unit(point, RATE) for point in points[name] if point.x in ticks]
                for name in series
            },
        )
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.set(xlabel="Distance from the BS (km)", ylabel=_PER_USER)
        axes.set_title(title, fontsize=10)
    rows = [row_of(point, name, "goodput", RATE, "ring_middle_m") for name in series for point in points[name]]
    drawing.add_legend(
        figure, map(style_of, series), itertools.chain(*points.values()), drawing.interval_note(runs.effort)
    )
    return figure, rows


def draw_cdf(series: Sequence[str], runs: Runs) -> tuple[Figure, Rows]:
    """The first row of each series is at zero goodput, and so is its share of starved users."""
    figure, rows = drawing.panels(1, "Distribution of the users' goodput"), []
    drawn: list[Point] = []
    axes, level_mbps = figure.axes[0], _CDF_LEVELS * MBPS_PER_RATE
    for index, name in enumerate(series):
        goodputs = np.array([drop["users"]["goodput"] for drop in runs.of(Case(name))])
        starved_drops = int(np.count_nonzero(~goodputs.all(axis=1)))
        at_zero, *points = (
            point_of(level, np.mean(goodputs <= level, axis=1).tolist(), starved_drops)
            for level in [0.0, *_CDF_LEVELS.tolist()]
        )
        rows += [
            row_of(point, name, "share_of_users", "", "goodput") | {"goodput_mbps": point.x * MBPS_PER_RATE}
            for point in (at_zero, *points)
        ]
        drawn += points
        mean, half_width = np.array(points).T[1:3]
        style = style_of(name)
        face = "white" if starved_drops else style.color
        axes.plot(level_mbps, mean, markevery=(2 * index, 10), markersize=5.5, markerfacecolor=face, **style._asdict())
        band = np.clip([mean - half_width, mean + half_width], 0, 1)
        axes.fill_between(level_mbps, band[0], band[1], color=style.color, alpha=0.15, linewidth=0)
    axes.set(
        xscale="log", xlim=level_mbps[[0, -1]], xlabel=_PER_USER, ylabel="Share of users with this goodput or less"
    )
    drawing.add_legend(figure, map(style_of, series), drawn, drawing.interval_note(runs.effort))
    return figure, rows


def draw_schemes(series: Sequence[str], runs: Runs) -> tuple[Figure, Rows]:
    figure, rows = drawing.panels(2, "The schemes on the paper's cell"), []
    figure.set_figheight(0.8 + 0.35 * len(series))
    styles = [style_of(name) for name in series]
    for axes, measure in zip(figure.axes, (SUM_LOG, TOTAL), strict=True):
        for place, (name, style) in enumerate(zip(series, styles, strict=True)):
            point = drawing.measured(place, measure, runs.of(Case(name)))
            rows.append(row_of(point, name, measure.name, measure.unit, None))
            point = in_shown_unit(point, measure.unit)
            if math.isfinite(point.mean):
                face = "white" if point.starved_drops else style.color
                axes.errorbar(
                    point.mean, place, xerr=point.half_width, color=style.color, marker=style.marker, mfc=face
                )
                number = f"{point.mean:.1f}".replace("-", "−")
                axes.annotate(number, (point.mean, place), (0, 5), textcoords="offset points", ha="center", fontsize=8)
            else:
                note = f"−∞: some user got nothing in {point.starved_drops} of {point.drops} drops"
                axes.text(0.03, place, note, transform=axes.get_yaxis_transform(), va="center", fontsize=8)
        axes.set_yticks(range(len(styles)), [style.label if measure is SUM_LOG else "" for style in styles])
        axes.set(xlabel=measure.label, ylim=(len(styles) - 0.5, -0.7))
    figure.axes[1].set_xlim(left=0)
    figure.supxlabel(drawing.interval_note(runs.effort), fontsize=8)
    return figure, rows
