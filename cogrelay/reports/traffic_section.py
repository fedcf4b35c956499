"""How long packets took, beside those that never came."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from channel_oracle.results.traffic import COUNTS, DELAYS
from cogrelay.reports.cluster_figures import cluster_queues
from cogrelay.reports.marks import ALARM, DELIVERED, INNER, OUTER, PLAIN_NUMBERS, WAITING
from cogrelay.reports.page import FIGURE_WIDTH_IN, Block, Picture, Section, Table, Text
from cogrelay.reports.plot_style import INK, new_figure
from cogrelay.reports.wording import counted, number, percent
from cogrelay.runs.result import Result

_MOST_USERS, _MOST_UNFOLDED_USERS = 100, 10
_LOGARITHMIC_SPREAD = 30  # longest delay over shortest
_FATES = {
    "traffic_delivered": ("Delivered", DELIVERED),
    "traffic_dropped": ("Dropped:\nqueue full", ALARM),
    "traffic_expired": ("Expired:\npast the deadline", OUTER),
    "traffic_queued": ("Still queued", WAITING),
}


def _draw_delays(axes: Axes, result: Result) -> None:
    summary, frame_ms = result.summary, result.scenario.run.frame_ms
    axes.set(xlabel="Delay (ms)", ylabel="Delivered packets that took longer (%)")
    if not summary["delay_distribution"]:
        axes.set(xticks=[], yticks=[])
        none = (
            "No packet after the warm-up was delivered" if summary["traffic_delivered"] else "No packet was delivered"
        )
        axes.text(0.5, 0.5, none, ha="center", transform=axes.transAxes)
        return
    frames, packets = np.array(sorted((int(key), count) for key, count in summary["delay_distribution"].items())).T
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


def _draw_fates(axes: Axes, result: Result) -> None:
    offered, counts = result.summary["traffic_offered"], [result.summary[key] for key in _FATES]
    names, colours = zip(*_FATES.values(), strict=True)
    bars = axes.barh(names, [100 * count / offered for count in counts], color=colours)
    axes.bar_label(bars, [f"{percent(count / offered)}\n({count:,})" for count in counts], padding=4, size=9)
    axes.set(xlabel="Packets offered (%)", xlim=(0, 135), xticks=range(0, 101, 25))
    axes.invert_yaxis()
    axes.grid(False, axis="y")


def _delay_picture(result: Result) -> Picture:
    figure = new_figure(1, 2, width_in=FIGURE_WIDTH_IN, height_in=3.7, width_ratios=(3, 2))
    _draw_delays(figure.axes[0], result)
    _draw_fates(figure.axes[1], result)
    caption = (
        f"Left: the tail of the delay, which counts whole frames of {result.scenario.run.frame_ms:g} ms. Beyond 32 "
        "frames the curve may read up to 6% short. Right: what became of every packet. Only delivered packets have a "
        "delay, so it looks better than it is when many are dropped, expire or are still queued."
    )
    return Picture(figure, "Packet delay, beside the drops", caption)


def _user_table(result: Result) -> Table:
    users = result.users
    shown, title = np.flatnonzero(users["traffic_offered"]), "Packets of each user"
    if len(shown) > _MOST_USERS:
        title = f"Packets of the {_MOST_USERS} users, of {len(shown):,}, with the least share delivered"
        delivered = users["traffic_delivered"][shown] / users["traffic_offered"][shown]
        shown = shown[np.lexsort((-users["delay_mean_ms"][shown], delivered))[:_MOST_USERS]]
    named = any(users["name"][shown])
    rows = [
        [
            str(user),
            *[users["name"][user]] * named,
            str(users["cluster"][user]),
            number(users["goodput_mbps"][user]),
            *(f"{users[key][user]:,}" for key in COUNTS),
            *(number(users[key][user], 3) for key in DELAYS),
        ]
        for user in shown
    ]
    header = ["User", *["Name"] * named, "Cluster", "Goodput (Mbit/s)", "Offered", "Delivered", "Dropped", "Expired"]
    header += ["Still queued", "Mean delay (ms)", "Median (ms)", "99th percentile (ms)"]
    lossy = np.flatnonzero((users["traffic_dropped"] + users["traffic_expired"])[shown]).tolist()
    return Table(title, header, rows, range(1 + named, len(header)), lossy, len(rows) > _MOST_UNFOLDED_USERS)


def traffic_section(result: Result) -> Section:
    """For a run in which packets were offered."""
    offered = result.users["traffic_offered"]
    lead = f"{counted(int(offered.sum()), 'packet')} came for {counted(int(np.count_nonzero(offered)), 'user')}."
    if not offered.all():
        lead += " The other users were saturated or were offered nothing, and have no delay."
    if warm_up_ms := result.scenario.traffic.warm_up_ms:
        lead += f" The delays leave out the packets of the first {warm_up_ms:g} ms."
    blocks: list[Block] = [Text(lead), _delay_picture(result), cluster_queues(result), _user_table(result)]
    return Section("Traffic", blocks)
