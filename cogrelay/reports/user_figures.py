"""The users' goodput against their distance, and its distribution."""

import numpy as np
from matplotlib.lines import Line2D

from channel_oracle.scenario.model import relay_positions_m
from cogrelay.reports.data import RunData
from cogrelay.reports.marks import ALARM, INNER, OUTER, PLAIN_NUMBERS, legend_below
from cogrelay.reports.page import FIGURE_WIDTH_IN, Picture
from cogrelay.reports.plot_style import INK, new_figure
from cogrelay.reports.wording import counted
from cogrelay.schemes.table import rules_of
from common.arrays import Bools, Columns, Floats

GOODPUT_LABEL = "Goodput (Mbit/s)"
_LOGARITHMIC_SPREAD = 30.0  # the best goodput over the worst
FAR_RADII = 1.5  # anything further from the BS than this many cell radii needs a wider view


def was_present(users: Columns) -> Bools:
    """A user's track may start only after the run has ended."""
    return users["frames_present"] > 0 if "frames_present" in users else np.ones(len(users["user"]), bool)


def is_spread(goodput: Floats) -> bool:
    served = goodput[goodput > 0]
    return bool(served.size and served.max() > _LOGARITHMIC_SPREAD * served.min())


def _has_far_users(result: RunData) -> bool:
    return bool(result.users["distance_m"].max() > FAR_RADII * result.scenario.cell.radius_m)


def _relay_distances_m(result: RunData) -> Floats:
    distances_m: Floats = np.hypot(*relay_positions_m(result.scenario).T)
    return distances_m


def dot_area(users: int) -> float:
    return float(np.clip(6000 / max(users, 1), 4, 55))


def goodput_spread(result: RunData) -> Picture:
    shown = was_present(result.users) | ~was_present(result.users).any()
    users, cell = {name: column[shown] for name, column in result.users.items()}, result.scenario.cell
    goodput, distance_km, inner = users["goodput_mbps"], users["distance_m"] / 1e3, users["cluster"] == 0
    served, area = goodput > 0, 0.6 * dot_area(int(np.count_nonzero(goodput)))
    figure = new_figure(1, 2, width_in=FIGURE_WIDTH_IN, height_in=3.9)
    by_distance, distribution = figure.axes
    if is_spread(goodput):
        by_distance.set_yscale("log")
        by_distance.yaxis.set_major_formatter(PLAIN_NUMBERS)
        distribution.set_xscale("log")
        distribution.xaxis.set_major_formatter(PLAIN_NUMBERS)
    by_distance.set(xlabel="Distance from the BS (km)", ylabel=GOODPUT_LABEL)
    if _has_far_users(result):
        linear_km = 10 ** np.ceil(np.log10(cell.radius_m / 1e4))
        by_distance.set_xscale("symlog", linthresh=linear_km, subs=range(2, 10))
        by_distance.set_xlabel(f"Distance from the BS (km; logarithmic beyond {linear_km:g})")
        by_distance.xaxis.set_major_formatter(PLAIN_NUMBERS)
    groups = [
        (inner, Line2D([], [], color=INNER, marker="o", linestyle="--", markersize=5, label="inner users")),
        (~inner, Line2D([], [], color=OUTER, marker="s", linestyle="-.", markersize=5, label="outer users")),
    ]
    groups = [(chosen, look) for chosen, look in groups if chosen.any()]
    for chosen, look in groups:
        shown = chosen & served
        by_distance.scatter(distance_km[shown], goodput[shown], area, look.get_color(), marker=look.get_marker(), lw=0)
    if not served.all():
        floor, x_km = by_distance.get_xaxis_transform(), distance_km[~served]
        by_distance.plot(x_km, 0 * x_km, "x", color=ALARM, transform=floor, clip_on=False, label="got nothing")
    if cell.relays and rules_of(result.scenario.scheduler.scheme).uses_relays:
        for line, relay_km in enumerate(np.unique(_relay_distances_m(result).round(3)) / 1e3):
            by_distance.axvline(
                relay_km, color="#888888", linestyle=":", label="" if line else "distance of the relays"
            )
    by_distance.set_xlim(-0.02 * cell.radius_m / 1e3, None)

    if len(groups) > 1:
        groups.append((np.ones_like(inner), Line2D([], [], color=INK, label="all users")))
    for chosen, look in groups:
        ordered = np.sort(goodput[chosen])
        steps = np.arange(len(ordered) + 1) / len(ordered)
        distribution.step([ordered[0], *ordered], steps, where="post", color=look.get_color(), ls=look.get_linestyle())
    distribution.set(xlabel=GOODPUT_LABEL, ylabel="Share of users with at most this goodput", ylim=(0, 1.02))
    if not is_spread(goodput):
        top = 1.08 * goodput.max() or 1.0
        by_distance.set_ylim(0, top)
        distribution.set_xlim(-0.02 * top, top)
    legend_below(figure, [*(look for _, look in groups), *by_distance.get_legend_handles_labels()[0]])
    caption = (
        "Left: each user's mean goodput. Users at the same distance differ because of shadowing. Right: the cumulative "
        "distribution (CDF). A curve further to the right is better, and a steeper one is fairer."
    )
    if result.movement:
        caption += " A moving user is drawn at its starting distance, and its mean covers the time that it was present."
    if starved := int((~served).sum()):
        caption += f" The CDF starts above zero because {counted(starved, 'user')} got nothing."
    return Picture(figure, "Goodput by distance, and its distribution", caption)
