"""The delay of the delivered packets, and how many were not delivered."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from channel_oracle.results.traffic import COUNTS, DELAYS
from cogrelay.reports.cluster_figures import cluster_queues
from cogrelay.reports.data import RunData
from cogrelay.reports.marks import ALARM, DELIVERED, INNER, OUTER, PLAIN_NUMBERS, WAITING
from cogrelay.reports.page import FIGURE_WIDTH_IN, Block, Picture, Section, Table, Text
from cogrelay.reports.plot_style import INK, new_figure
from cogrelay.reports.wording import counted, number, percent

_MOST_USERS, _MOST_UNFOLDED_USERS = 100, 10
_LOGARITHMIC_SPREAD = 30  # longest delay over shortest
_FATES = {
    "traffic_delivered": ("Delivered", DELIVERED),
    "traffic_dropped": ("Rejected:\nqueue full", ALARM),
    "traffic_expired": ("Expired:\npast the deadline", OUTER),
    "traffic_queued": ("Still queued", WAITING),
}


def _draw_delays(axes: Axes, result: RunData) -> None:
    summary, frame_ms = result.summary, result.scenario.run.frame_ms
    axes.set(xlabel="Delay (ms)", ylabel="Delivered packets that took longer (%)")
    if not summary["delay_distribution"]:
        axes.set(xticks=[], yticks=[])
        none = (
            "No packet after the warm-up was delivered" if summary["traffic_delivered"] else "No packet was delivered"
        )
        axes.text(0.5, 0.5, none, ha="center", transform=axes.transAxes)
        return
    frames, packets = np.array(sorted((float(key), count) for key, count in summary["delay_distribution"].items())).T
    delays_ms, longer = frames * frame_ms, 100 * (1 - np.cumsum(packets) / packets.sum())
    axes.step([0, *delays_ms], [100, *longer], where="post", color=INNER, linewidth=1.6)
    for key, name, line in zip(DELAYS, ("mean", "median", "99th percentile"), ("-", ":", "--"), strict=True):
        axes.axvline(summary[key], color=INK, ls=line, linewidth=0.9, label=f"{name} {number(summary[key], 3)} ms")
    axes.set(yscale="log", ylim=(min(50 / packets.sum(), 0.5), 130))
    if frames[-1] > _LOGARITHMIC_SPREAD * frames[0]:
        axes.set(xscale="log", xlim=(0.7 * delays_ms[0], 1.3 * delays_ms[-1]))
    else:
        axes.set_xlim(0, 1.1 * delays_ms[-1])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=PLAIN_NUMBERS, minor_formatter=NullFormatter())
    axes.legend(loc="lower left", fontsize=9, framealpha=0.9, edgecolor="none")


def _draw_fates(axes: Axes, result: RunData) -> None:
    offered, counts = result.summary["traffic_offered"], [result.summary[key] for key in _FATES]
    names, colours = zip(*_FATES.values(), strict=True)
    bars = axes.barh(names, [100 * count / offered for count in counts], color=colours)
    axes.bar_label(bars, [f"{percent(count / offered)}\n({count:,})" for count in counts], padding=4, size=9)
    axes.set(xlabel="Packets offered (%)", xlim=(0, 135), xticks=range(0, 101, 25))
    axes.invert_yaxis()
    axes.grid(False, axis="y")


def _delay_picture(result: RunData) -> Picture:
    figure = new_figure(1, 2, width_in=FIGURE_WIDTH_IN, height_in=3.7, width_ratios=(3, 2))
    _draw_delays(figure.axes[0], result)
    _draw_fates(figure.axes[1], result)
    if result.summary["format"] >= 3:
        meaning = (
            "from the instant of arrival to the end of the frame of delivery. Delays are grouped into bins, so the "
            "curve may show them up to 6% too low"
        )
    else:
        meaning = (
            f"in whole frames of {result.scenario.run.frame_ms:g} ms. The release that made this run left out the wait "
            "for the first frame. Beyond 32 frames the curve may show delays up to 6% too low"
        )
    caption = (
        f"Left: the tail of the delay, {meaning}. Right: what became of every packet. Only delivered packets have a "
        "delay, so the delay looks better than it is when many packets are rejected, expire or are still queued."
    )
    return Picture(figure, "Packet delay, and what became of the packets", caption)


def _user_table(result: RunData) -> Table:
    users = result.users
    shown, title = np.flatnonzero(users["traffic_offered"]), "Packets of each user"
    if len(shown) > _MOST_USERS:
        title = f"Packets of the {_MOST_USERS} users, of {len(shown):,}, with the least share delivered"
        delivered = users["traffic_delivered"][shown] / users["traffic_offered"][shown]
        shown = shown[np.lexsort((-users["delay_mean_ms"][shown], delivered))[:_MOST_USERS]]
    named = any(users["name"][shown])
    rates = {"goodput_mbps": "Goodput (Mbit/s)", "traffic_delivered_mbps": "Whole packets (Mbit/s)"}
    rates = {key: heading for key, heading in rates.items() if key in users}  # formats 1 and 2 have only the first
    rows = [
        [
            str(user),
            *[users["name"][user]] * named,
            *(number(users[key][user]) for key in rates),
            *(f"{users[key][user]:,}" for key in COUNTS),
            *(number(users[key][user], 3) for key in DELAYS),
        ]
        for user in shown
    ]
    header = ["User", *["Name"] * named, *rates.values(), "Offered", "Delivered", "Rejected", "Expired"]
    header += ["Still queued", "Mean delay (ms)", "Median (ms)", "99th percentile (ms)"]
    lossy = np.flatnonzero((users["traffic_dropped"] + users["traffic_expired"])[shown]).tolist()
    return Table(title, header, rows, range(1 + named, len(header)), lossy, len(rows) > _MOST_UNFOLDED_USERS)


def traffic_section(result: RunData) -> Section:
    """For a run in which packets were offered."""
    offered = result.users["traffic_offered"]
    lead = f"{counted(int(offered.sum()), 'packet')} arrived for {counted(int(np.count_nonzero(offered)), 'user')}."
    if not offered.all():
        lead += " The other users were saturated or were offered nothing, and have no delay."
    if "traffic_delivered_mbps" in result.users:
        lead += " Goodput counts every bit that arrived, including parts of packets that were never completed."
    if warm_up_ms := result.scenario.traffic.warm_up_ms:
        lead += f" The delays leave out the packets of the first {warm_up_ms:g} ms."
    blocks: list[Block] = [Text(lead), _delay_picture(result), cluster_queues(result), _user_table(result)]
    return Section("Traffic", blocks)
