"""The map of the cell: stations, users, their tracks, and the located primary users."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Circle

from channel_oracle.inputs.coordinates import GEOGRAPHIC, LOCAL
from channel_oracle.scenario.model import primaries_of, relay_positions_m, site_of
from cogrelay.reports.data import RunData
from cogrelay.reports.located_primaries import HEARING, can_hear, primary_names
from cogrelay.reports.map_labels import Marker, markers_along, place_labels
from cogrelay.reports.marks import ALARM, PLAIN_NUMBERS, legend_below
from cogrelay.reports.movement_section import handover_places_m, tracks_m
from cogrelay.reports.page import FIGURE_WIDTH_IN, Picture
from cogrelay.reports.plot_style import INK, literal, new_figure, quiet_about_glyphs
from cogrelay.reports.user_figures import FAR_RADII, GOODPUT_LABEL, dot_area, is_spread, was_present
from cogrelay.reports.wording import shortened
from cogrelay.schemes.table import rules_of
from common.arrays import Floats

_COLOUR_SPREAD = 1e4  # without this limit, one remote user would leave all the others the same colour
_SMALL_SITE_RADII = 0.5
_MOST_LABELLED_USERS, _MOST_LABELLED_RELAYS, _MOST_LINES, _MOST_MARKED_HANDOVERS = 60, 16, 300, 100
_MOST_BOLD_TRACKS = 10  # labels avoid bold tracks; with more tracks there would be no room left
_LABEL_CHARACTERS = 18
_PRIMARY_LOOKS = (("#CC3311", "-"), ("#AA4499", "--"), ("#000000", ":"))  # for the rings of the first primary users
_RING_STEP_PT = 2.2


def _users_km(result: RunData) -> Floats:
    users_km: Floats = np.stack([result.users["x_m"], result.users["y_m"]], axis=1) / 1e3
    return users_km


def _primaries_m(result: RunData) -> Floats:
    return np.reshape([(row.x_m, row.y_m) for row in primaries_of(result.scenario)], (-1, 2))


def _dot_radius_pt(result: RunData) -> float:
    return float(np.sqrt(dot_area(len(result.users["user"])))) / 2


def _draw_users(axes: Axes, result: RunData, norm: Normalize) -> PathCollection:
    users, users_km = result.users, _users_km(result)
    if len(users_km) <= _MOST_LINES:
        stations_km = np.concatenate([np.zeros((1, 2)), relay_positions_m(result.scenario) / 1e3])
        servers_km = stations_km[users["cluster"] * rules_of(result.scenario.scheduler.scheme).uses_relays]
        axes.add_collection(LineCollection(list(np.stack([servers_km, users_km], 1)), color="#c8c8c8", linewidth=0.6))
    served, area = users["goodput_mbps"] > 0, dot_area(len(users_km))
    (x_km, y_km), goodput = users_km[served].T, users["goodput_mbps"][served]
    dots = axes.scatter(x_km, y_km, area, goodput, norm=norm, edgecolors=INK, linewidths=0.4 * (area > 15), zorder=4)
    if (starved := ~served & was_present(users)).any():
        x_km, y_km = users_km[starved].T
        axes.scatter(x_km, y_km, area, ALARM, marker="x", linewidths=area / 40 + 0.3, label="got nothing", zorder=3)
    return dots


def _draw_stations(axes: Axes, result: RunData, *, large: bool) -> list[Marker]:
    """Stations are hollow, so that a user who stands at one can still be seen."""
    relays_km = relay_positions_m(result.scenario) / 1e3
    axes.plot(0, 0, "s", color=INK, ms=12 if large else 5, fillstyle="none", label="base station (BS)", zorder=5)
    few = len(relays_km) <= _MOST_LABELLED_RELAYS
    if len(relays_km) and large:
        unused = " (not used by this scheme)" * (not rules_of(result.scenario.scheduler.scheme).uses_relays)
        axes.plot(*relays_km.T, "^", color=INK, ms=11 if few else 5, fillstyle="none", label=f"relay{unused}", zorder=5)
    relays = [Marker(place, 6 if few else 3, f"rs{relay}" * few, True) for relay, place in enumerate(relays_km, 1)]
    return [Marker(np.zeros(2), 6.5), *relays] if large else []


def _draw_tracks(axes: Axes, result: RunData) -> list[Marker]:
    tracks_km = [track / 1e3 for track in tracks_m(result).values()]
    few = len(tracks_km) <= _MOST_BOLD_TRACKS
    width = 1.4 if few else 0.7
    axes.add_collection(LineCollection(tracks_km, color="#0072B2", linewidth=width, label="track", zorder=2))
    markers = [marker for track in tracks_km for marker in markers_along(track)] if few else []
    places_km = handover_places_m(result) / 1e3
    if not 0 < len(places_km) <= _MOST_MARKED_HANDOVERS:
        return markers
    axes.plot(*places_km.T, "D", color=ALARM, markersize=4, markerfacecolor="white", label="handover", zorder=3)
    return markers + [Marker(place, 3) for place in places_km]


def _draw_primaries(axes: Axes, result: RunData) -> list[Marker]:
    places_km = _primaries_m(result) / 1e3
    names = [shortened(name, _LABEL_CHARACTERS) for name in primary_names(result)]
    colours = [colour for colour, _ in _PRIMARY_LOOKS] + ["#888888"] * len(names)
    x_km, y_km = places_km.T
    axes.scatter(x_km, y_km, s=150, c=colours[: len(names)], marker="*", linewidths=0, label="primary user", zorder=6)
    return [Marker(place, 6, name, True) for place, name in zip(places_km, names, strict=True)]


def _draw_hearing(axes: Axes, result: RunData) -> Floats:
    """Draw a ring around each user who can hear a primary user. Returns each user's outer radius in points."""
    users_km, radii_pt = _users_km(result), np.full(len(result.users["user"]), _dot_radius_pt(result))
    for name, hears, (colour, line) in zip(primary_names(result), can_hear(result).T, _PRIMARY_LOOKS, strict=False):
        radii_pt[hears] += _RING_STEP_PT
        label = literal(f"{'can hear' if hears.any() else 'nobody can hear'} {shortened(name, _LABEL_CHARACTERS)}")
        x_km, y_km = users_km[hears].T
        areas = (2 * radii_pt[hears]) ** 2
        axes.scatter(x_km, y_km, areas, facecolors="none", edgecolors=colour, ls=line, lw=1, label=label, zorder=3)
    return radii_pt


def _draw_map(axes: Axes, result: RunData, reach_m: float, *, detailed: bool) -> list[Marker]:
    """Draw everything but the users' dots. Returns the markers, with the labels that they should get."""
    cell, site, users_km = result.scenario.cell, site_of(result.scenario), _users_km(result)
    for radius_m, line in ((cell.radius_m, "-"), (cell.inner_radius_m, "--")):
        axes.add_patch(Circle((0, 0), radius_m / 1e3, fill=False, color="#888888", linestyle=line, linewidth=0.9))
    markers, radii_pt = _draw_stations(axes, result, large=detailed), np.full(len(users_km), _dot_radius_pt(result))
    if result.movement:
        markers += _draw_tracks(axes, result)
    if len(_primaries_m(result)):
        markers += _draw_primaries(axes, result)
        radii_pt = _draw_hearing(axes, result) if detailed else radii_pt
    if len(users_km) <= _MOST_LABELLED_USERS:
        for user, (name, place) in enumerate(zip(result.users["name"], users_km, strict=True)):
            markers.append(Marker(place, radii_pt[user], shortened(name or str(user), _LABEL_CHARACTERS) * detailed))
    limits_km = (-1.07 * reach_m / 1e3, 1.07 * reach_m / 1e3)
    across, up = ("East of the BS", "North of the BS") if site and site.coordinates is not LOCAL else ("x", "y")
    axes.set(xlim=limits_km, ylim=limits_km, aspect="equal", xlabel=f"{across} (km)", ylabel=f"{up} (km)")
    axes.grid(False)
    return markers


def _caption(result: RunData, *, is_cut: bool) -> str:
    site, primaries = site_of(result.scenario), len(_primaries_m(result))
    caption = "Each dot is a user, and a lighter colour means more goodput. The dashed circle bounds cluster 0."
    if len(result.users["user"]) <= _MOST_LINES:
        caption += " A grey line leads to the station that serves the user."
    if result.movement:
        caption += " A moving user is drawn where it started, with its first station."
    if primaries:
        caption += f" {HEARING}"
    if primaries > len(_PRIMARY_LOOKS):
        caption += f" Rings show this for the first {len(_PRIMARY_LOOKS)} primary users. The table lists all of them."
    if is_cut:
        caption += f" The map shows only the site. The cell's radius is {result.scenario.cell.radius_m / 1e3:g} km."
    if site and site.origin:
        digits = 5 if site.coordinates is GEOGRAPHIC else 0
        place = (f"{c.name} {value:.{digits}f}" for c, value in zip(site.coordinates.columns, site.origin, strict=True))
        caption += f" The BS stands at {', '.join(place)}."
    return caption


def _colour_scale(goodput: Floats) -> Normalize:
    best = float(np.nanmax(goodput, initial=0.0))
    if is_spread(goodput):
        return LogNorm(max(goodput[goodput > 0].min(), best / _COLOUR_SPREAD), best)
    return Normalize(0.0, best or 1.0)


def cell_map(result: RunData) -> Picture:
    """If anything lies far outside the cell, a second panel shows the whole site."""
    scenario, goodput, radius_m = result.scenario, result.users["goodput_mbps"], result.scenario.cell.radius_m
    places_m = [1e3 * _users_km(result), relay_positions_m(scenario), _primaries_m(result), *tracks_m(result).values()]
    distances_m = np.hypot(*np.concatenate(places_m).T)
    is_near = distances_m <= FAR_RADII * radius_m
    near_m, far = float(distances_m[is_near].max(initial=0.0)), not is_near.all()
    is_cut = site_of(scenario) is not None and 0 < near_m < _SMALL_SITE_RADII * radius_m
    reaches_m = [1.1 * near_m if is_cut else max(radius_m, near_m), *[float(distances_m.max())] * far]
    figure = new_figure(
        1, 1 + far, width_in=FIGURE_WIDTH_IN, height_in=5.6 if far else 6.2, width_ratios=[3, 1][: 1 + far]
    )
    figure.set_layout_engine("constrained" if far else "compressed")
    markers, norm = {}, _colour_scale(goodput)
    for axes, reach_m, title in zip(figure.axes, reaches_m, ("The cell", "The whole site"), strict=False):
        dots = _draw_users(axes, result, norm)
        markers[axes] = _draw_map(axes, result, reach_m, detailed=axes is figure.axes[0])
        axes.set_title(title * far, size=10)
    legend_below(figure, columns=4)
    if (goodput > 0).any():
        figure.colorbar(dots, ax=figure.axes[0], label=GOODPUT_LABEL, format=PLAIN_NUMBERS, shrink=0.85)
    with quiet_about_glyphs():
        figure.draw_without_rendering()
        figure.set_layout_engine("none")  # the labels fit only this layout
        for axes, each in markers.items():
            place_labels(axes, each)
    return Picture(figure, "Cell map", _caption(result, is_cut=is_cut))
