"""Users who move: their tracks, their goodput and delay over time, and their handovers."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cogrelay.reports.data import RunData
from cogrelay.reports.marks import ALARM, INNER, legend_below
from cogrelay.reports.page import FIGURE_WIDTH_IN, Block, Picture, Section, Table, Text
from cogrelay.reports.plot_style import literal, new_figure
from cogrelay.reports.wording import counted, number, station_name, user_name
from common.arrays import Columns, Floats, Ints

_MOST_USERS, _MOST_LISTED_HANDOVERS, _MOST_UNFOLDED_HANDOVERS = 4, 200, 10
_LABEL_SPACING = 0.06  # the least distance between two handovers' labels, as a share of the run


def _rows_by_user(columns: Columns) -> dict[int, Ints]:
    if not columns or not len(columns["user"]):
        return {}
    order = np.argsort(columns["user"], kind="stable")
    users, starts = np.unique(columns["user"][order], return_index=True)
    return dict(zip(users.tolist(), np.split(order, starts[1:]), strict=True))


def tracks_m(result: RunData) -> dict[int, Floats]:
    """Each moving user's starting place and sampled places, [point, 2]."""
    return {
        user: np.stack([[result.users[axis][user], *result.movement[axis][rows]] for axis in ("x_m", "y_m")], axis=1)
        for user, rows in _rows_by_user(result.movement).items()
    }


def handover_places_m(result: RunData) -> Floats:
    """Where each handover took place, [handover, 2], interpolated between the samples of the track."""
    samples, places_m = _rows_by_user(result.movement), [np.zeros((0, 2))]
    for user, rows in _rows_by_user(result.handovers).items():
        if user in samples:
            frames, sampled = result.handovers["frame"][rows], result.movement["frame"][samples[user]]
            axes = [np.interp(frames, sampled, result.movement[axis][samples[user]]) for axis in ("x_m", "y_m")]
            places_m.append(np.stack(axes, axis=1))
    return np.concatenate(places_m)


def _seconds(result: RunData, frames: Ints | int) -> Floats:
    return np.asarray(frames * result.scenario.run.frame_ms / 1e3)


def _mark_handovers(axes: Axes, result: RunData, rows: Ints) -> None:
    times_s, top = _seconds(result, result.handovers["frame"][rows]), axes.get_xaxis_transform()
    axes.vlines(times_s, 0, 1, color=ALARM, linestyle="--", linewidth=0.9, transform=top)
    free_from_s = 0.0
    for time_s, station in zip(times_s, result.handovers["to_cluster"][rows], strict=True):
        if time_s >= free_from_s:
            axes.text(time_s, 1.01, station_name(station), transform=top, ha="center", va="bottom", size=8, color=ALARM)
            free_from_s = time_s + _LABEL_SPACING * _seconds(result, result.summary["frames"])


def _over_time(result: RunData) -> Picture:
    """Draw the users with the most handovers. If users have equally many, prefer those that received packets."""
    movement, samples, handovers = result.movement, _rows_by_user(result.movement), _rows_by_user(result.handovers)
    has_delay = {user: bool(np.isfinite(movement["delay_ms"][rows]).any()) for user, rows in samples.items()}
    shown = sorted(sorted(samples, key=lambda user: (-len(handovers.get(user, ())), not has_delay[user]))[:_MOST_USERS])
    columns = {"goodput_mbps": "Goodput (Mbit/s)"}
    if any(has_delay[user] for user in shown):
        columns["delay_ms"] = "Mean delay (ms)"
    figure = new_figure(len(shown), len(columns), width_in=FIGURE_WIDTH_IN, height_in=0.7 + 2.0 * len(shown))
    panels = [(user, column) for user in shown for column in columns]
    for axes, (user, column) in zip(figure.axes, panels, strict=True):
        values = movement[column][samples[user]]
        axes.plot(_seconds(result, movement["frame"][samples[user]]), values, ".-", color=INNER, lw=1.1, markersize=2.5)
        if not np.isfinite(values).any():
            axes.text(0.5, 0.5, "No packet was delivered", ha="center", transform=axes.transAxes, size=9)
        if user in handovers:
            _mark_handovers(axes, result, handovers[user])
        axes.set(xlim=(0, _seconds(result, result.summary["frames"])), xlabel="Time (s)", ylabel=columns[column])
        axes.set_ylim(0, 1.1 * np.nanmax(values, initial=0.0) or 1.0)
        axes.set_title(literal(user_name(result.users, user)), size=10, loc="left", pad=14)
    if handovers:
        legend_below(figure, [Line2D([], [], color=ALARM, linestyle="--", label="handover, to the station named")])
    caption = "Each point is a mean over the time since the point before it."
    if len(columns) > 1:
        caption += " The delay is that of the packets delivered in that time, so it has a gap where there were none."
    if len(shown) < len(samples):
        caption += f" Of {len(samples):,} moving users, these are the {len(shown)} with the most handovers."
    return Picture(figure, "Moving users over time", caption)


def _handover_table(result: RunData) -> Table:
    columns = [result.handovers[key] for key in ("frame", "user", "from_cluster", "to_cluster")]
    count = len(columns[0])
    rows = [
        (
            f"{frame:,}",
            number(float(_seconds(result, frame))),
            user_name(result.users, user),
            *map(station_name, stations),
        )
        for frame, user, *stations in zip(*(column[:_MOST_LISTED_HANDOVERS] for column in columns), strict=True)
    ]
    title = "Handovers" + f": the first {len(rows)} of {count:,}" * (len(rows) < count)
    return Table(
        title, ("Frame", "Time (s)", "User", "From", "To"), rows, {0, 1}, folded=count > _MOST_UNFOLDED_HANDOVERS
    )


def movement_section(result: RunData) -> Section:
    """The section for a run in which users moved."""
    moving, handovers = len(_rows_by_user(result.movement)), result.summary["handovers"]
    lead = f"The run had {counted(moving, 'moving user')} and {counted(handovers, 'handover')}."
    if handovers:
        lead += (
            f" A handover back to the last station within a second is a ping-pong. The run had "
            f"{counted(result.summary['ping_pongs'], 'ping-pong')}. After a "
            f"handover, no station serves the user for {result.scenario.mobility.interruption_ms:g} ms."
        )
    blocks: list[Block] = [Text(lead), *([_over_time(result)] if moving else [])]
    return Section("Movement", [*blocks, *([_handover_table(result)] if _rows_by_user(result.handovers) else [])])
