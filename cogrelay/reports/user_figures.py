"""Who got how much: the cell map, goodput by distance, and its distribution."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from channel_oracle.inputs.coordinates import GEOGRAPHIC, LOCAL
from channel_oracle.scenario.model import site_of
from channel_oracle.truth.geometry import relay_positions_m
from cogrelay.reports.marks import ALARM, INNER, OUTER, PLAIN_NUMBERS, legend_below
from cogrelay.reports.page import FIGURE_WIDTH_IN, Picture
from cogrelay.reports.plot_style import INK, new_figure
from cogrelay.reports.wording import counted
from cogrelay.runs.result import Result
from cogrelay.schemes.table import rules_of
from common.arrays import Floats

_GOODPUT = "Goodput (Mbit/s)"
_LOGARITHMIC_SPREAD = 30.0  # best over worst
_COLOUR_SPREAD = 1e4  # or one remote user would leave all the others the same colour
_FAR_RADII = 1.5
_SMALL_SITE_RADII = 0.5
_MOST_LABELLED_USERS, _MOST_LABELLED_RELAYS, _MOST_LINES = 60, 16, 300


def _is_spread(goodput: Floats) -> bool:
    served = goodput[goodput > 0]
    return bool(served.size and served.max() > _LOGARITHMIC_SPREAD * served.min())


def _has_far_users(result: Result) -> bool:
    return bool(result.users["distance_m"].max() > _FAR_RADII * result.scenario.cell.radius_m)


def _relay_distances_m(result: Result) -> Floats:
    distances_m: Floats = np.hypot(*relay_positions_m(result.scenario).T)
    return distances_m


def _dot_area(users: int) -> float:
    return float(np.clip(6000 / max(users, 1), 4, 55))


def _draw_map(axes: Axes, result: Result, norm: Normalize, reach_m: float, *, labelled: bool) -> PathCollection:
    cell, users = result.scenario.cell, result.users
    users_km, relays_km = np.stack([users["x_m"], users["y_m"]], 1) / 1e3, relay_positions_m(result.scenario) / 1e3
    uses_relays, served = rules_of(result.scenario.scheduler.scheme).uses_relays, users["goodput_mbps"] > 0
    for radius_m, line in ((cell.radius_m, "-"), (cell.inner_radius_m, "--")):
        axes.add_patch(Circle((0, 0), radius_m / 1e3, fill=False, color="#888888", linestyle=line, linewidth=0.9))
    if len(users_km) <= _MOST_LINES:
        servers_km = np.concatenate([np.zeros((1, 2)), relays_km])[users["cluster"] * uses_relays]
        axes.add_collection(LineCollection(list(np.stack([servers_km, users_km], 1)), color="#c8c8c8", linewidth=0.6))
    area = _dot_area(int(served.sum()))
    x_km, y_km = users_km[served].T
    dots = axes.scatter(
        x_km,
        y_km,
        area,
        users["goodput_mbps"][served],
        norm=norm,
        edgecolors=INK,
        linewidths=0.4 * (area > 15),
        zorder=4,
    )
    if not served.all():
        (x_km, y_km), area = users_km[~served].T, _dot_area(len(users_km))
        axes.scatter(x_km, y_km, area, ALARM, marker="x", linewidths=area / 40 + 0.3, label="got nothing", zorder=3)
    # Stations are large and hollow, so that a user who stands at one stays in sight.
    axes.plot(
        0, 0, "s", color=INK, markersize=12 if labelled else 5, fillstyle="none", label="base station (BS)", zorder=5
    )
    if cell.relays and labelled:
        few = cell.relays <= _MOST_LABELLED_RELAYS
        label = "relay" if uses_relays else "relay (not used by this scheme)"
        axes.plot(*relays_km.T, "^", color=INK, markersize=11 if few else 5, fillstyle="none", label=label, zorder=5)
        for relay, place in enumerate(relays_km if few else (), 1):
            axes.annotate(f"rs{relay}", place, (0, -15), textcoords="offset points", ha="center", size=8, weight="bold")
    for user, place in enumerate(users_km if len(users_km) <= _MOST_LABELLED_USERS and labelled else ()):
        axes.annotate(str(user), place, (4, 4), textcoords="offset points", size=7, color="#555555", zorder=6)
    limits_km = (-1.07 * reach_m / 1e3, 1.07 * reach_m / 1e3)
    site = site_of(result.scenario)
    across, up = ("East of the BS", "North of the BS") if site and site.coordinates is not LOCAL else ("x", "y")
    axes.set(xlim=limits_km, ylim=limits_km, aspect="equal", xlabel=f"{across} (km)", ylabel=f"{up} (km)")
    axes.grid(False)
    return dots


def cell_map(result: Result) -> Picture:
    goodput, cell = result.users["goodput_mbps"], result.scenario.cell
    site, best = site_of(result.scenario), float(goodput.max())
    site_m = float(_relay_distances_m(result).max(initial=result.users["distance_m"].max()))
    far = site_m > _FAR_RADII * cell.radius_m
    small = site is not None and 0 < site_m < _SMALL_SITE_RADII * cell.radius_m
    norm = Normalize(0.0, best or 1.0)
    if _is_spread(goodput):
        norm = LogNorm(max(goodput[goodput > 0].min(), best / _COLOUR_SPREAD), best)
    figure = new_figure(1, 1 + far, width_in=FIGURE_WIDTH_IN, height_in=4.8 if far else 6.6)
    figure.set_layout_engine("compressed")
    reach_m = cell.radius_m if far else 1.1 * site_m if small else max(cell.radius_m, site_m)
    dots = _draw_map(figure.axes[0], result, norm, reach_m, labelled=True)
    if far:
        _draw_map(figure.axes[1], result, norm, site_m, labelled=False)
        for axes, title in zip(figure.axes, ("The cell", "The whole site"), strict=True):
            axes.set_title(title, size=10)
    legend_below(figure)
    if best:
        figure.colorbar(dots, ax=figure.axes, label=_GOODPUT, format=PLAIN_NUMBERS, shrink=0.85)
    caption = "Each dot is a user, and a lighter colour is more goodput. The dashed circle bounds the inner cluster."
    if len(goodput) <= _MOST_LINES:
        caption += " A grey line leads to the station that serves the user."
    if small:
        caption += f" The map is cut to the site; the cell's radius is {cell.radius_m / 1e3:g} km."
    if site and site.origin:
        digits = 5 if site.coordinates is GEOGRAPHIC else 0
        place = (f"{c.name} {value:.{digits}f}" for c, value in zip(site.coordinates.columns, site.origin, strict=True))
        caption += f" The BS stands at {', '.join(place)}."
    return Picture(figure, "Cell map", caption)


def goodput_spread(result: Result) -> Picture:
    users, cell = result.users, result.scenario.cell
    goodput, distance_km, inner = users["goodput_mbps"], users["distance_m"] / 1e3, users["cluster"] == 0
    served, area = goodput > 0, 0.6 * _dot_area(int(np.count_nonzero(goodput)))
    figure = new_figure(1, 2, width_in=FIGURE_WIDTH_IN, height_in=3.9)
    by_distance, distribution = figure.axes
    if _is_spread(goodput):
        by_distance.set_yscale("log")
        by_distance.yaxis.set_major_formatter(PLAIN_NUMBERS)
        distribution.set_xscale("log")
        distribution.xaxis.set_major_formatter(PLAIN_NUMBERS)
    by_distance.set(xlabel="Distance from the BS (km)", ylabel=_GOODPUT)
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
    distribution.set(xlabel=_GOODPUT, ylabel="Share of users with at most this goodput", ylim=(0, 1.02))
    if not _is_spread(goodput):
        top = 1.08 * goodput.max() or 1.0
        by_distance.set_ylim(0, top)
        distribution.set_xlim(-0.02 * top, top)
    legend_below(figure, [*(look for _, look in groups), *by_distance.get_legend_handles_labels()[0]])
    caption = (
        "Left: each user's mean goodput. Shadowing sets users at the same distance apart. Right: the cumulative "
        "distribution (CDF). A curve further to the right is better, and a steeper one is fairer."
    )
    if starved := int((~served).sum()):
        caption += f" The CDF starts above zero because {counted(starved, 'user')} got nothing."
    return Picture(figure, "Goodput by distance, and its distribution", caption)
