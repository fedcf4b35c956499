"""Each cluster's goodput and queues over time, with the times when its stations were down."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from channel_oracle.results.files import QUEUED_PREFIX
from channel_oracle.truth.link_budget import mbps_per_rate
from cogrelay.reports.data import RunData
from cogrelay.reports.frame_steps import Steps, frame_axis
from cogrelay.reports.marks import INNER, OUTER, legend_below
from cogrelay.reports.page import FIGURE_WIDTH_IN, Picture
from cogrelay.reports.plot_style import INK, new_figure
from cogrelay.reports.time_figures import absences
from cogrelay.reports.wording import counted
from cogrelay.schemes.table import rules_of
from common.arrays import Floats, Ints
from common.protocol.messages import agent_names

_MOST_PANELS, _MOST_COLUMNS, _MOST_STEPS = 12, 4, 50


def _down_times(result: RunData) -> list[list[tuple[int, int]]]:
    """For each cluster, the times when a station that carries its data was down."""
    spans, (bs, *relays) = absences(result), agent_names(result.scenario.cell.relays)
    uses_relays = rules_of(result.scenario.scheduler.scheme).uses_relays
    return [spans.get(bs, []), *(spans.get(bs, []) + spans.get(relay, []) * uses_relays for relay in relays)]


def _clusters_of(result: RunData, users: Ints) -> list[int]:
    """The clusters that these users were in at any time."""
    clusters = set(result.users["cluster"][users].tolist())
    if result.movement:
        clusters.update(result.movement["cluster"][np.isin(result.movement["user"], users)].tolist())
    return sorted(clusters)


def _panels(result: RunData, steps: Steps, worst_first: Mapping[int, Floats], label: str) -> tuple[Figure, str]:
    """A panel for each cluster's values [step], and sentences for the figure's caption."""
    down = _down_times(result)
    shown = sorted(sorted(worst_first, key=lambda cluster: -sum(length for _, length in down[cluster]))[:_MOST_PANELS])
    rows = math.ceil(len(shown) / _MOST_COLUMNS)
    figure = new_figure(rows, math.ceil(len(shown) / rows), width_in=FIGURE_WIDTH_IN, height_in=0.8 + 1.8 * rows)
    for axes in figure.axes[len(shown) :]:
        axes.remove()
    for axes, cluster in zip(figure.axes, shown, strict=True):
        values = worst_first[cluster]
        axes.stairs(values, steps.edges, fill=True, color=OUTER if cluster else INNER, alpha=0.8)
        axes.broken_barh(down[cluster], (0, 1), transform=axes.get_xaxis_transform(), color=INK, alpha=0.15, lw=0.5)
        users = counted(int(np.count_nonzero(result.users["cluster"] == cluster)), "user")
        axes.set_title(f"Cluster {cluster}" + f": {users}" * (not result.movement), size=10)
        axes.set_ylim(0, 1.08 * values.max() or 1.0)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=values.dtype.kind == "i"))
        frame_axis(axes, steps.frames, 3)
    figure.supylabel(label, size=10)
    note = "Each panel has a scale of its own."
    if any(down[cluster] for cluster in shown):
        legend_below(figure, [Patch(color=INK, alpha=0.15, label="its relay or the BS was down")])
    if len(shown) < len(worst_first):
        note += f" These are the {len(shown)} of {len(worst_first)} clusters that were down longest or served worst."
    return figure, note


def cluster_goodput(result: RunData) -> Picture:
    users, steps = result.users, Steps(len(result.frames["frame"]), _MOST_STEPS)
    clusters, mbps = _clusters_of(result, users["user"]), mbps_per_rate(result.scenario)
    goodput = {cluster: mbps * steps.means(result.frames[f"goodput_cluster_{cluster}"]) for cluster in clusters}
    sizes = np.bincount(users["cluster"], minlength=max(clusters) + 1)
    worst_first = dict(sorted(goodput.items(), key=lambda item: item[1].mean() / max(sizes[item[0]], 1)))
    figure, note = _panels(result, steps, worst_first, "Goodput (Mbit/s)")
    caption = (
        f"What each cluster's users received together, in steps of {steps.length}. Cluster 0 is the BS's own, and "
        f"cluster m lies around relay m. {note}"
    )
    return Picture(figure, "Goodput of each cluster", caption)


def cluster_queues(result: RunData) -> Picture:
    users, steps = result.users, Steps(len(result.frames["frame"]), _MOST_STEPS)
    clusters = _clusters_of(result, np.flatnonzero(users["traffic_offered"]))
    queued = {cluster: steps.peaks(result.frames[f"{QUEUED_PREFIX}{cluster}"]) for cluster in clusters}
    longest_first = dict(sorted(queued.items(), key=lambda item: -item[1].max()))
    figure, note = _panels(result, steps, longest_first, "Packets queued")
    caption = (
        f"The most packets that were left waiting for each cluster's users, in steps of {steps.length}. If a queue "
        "keeps growing, packets arrive faster than they are sent, and the delay depends on the run's length. A "
        f"user's queue is full at {counted(result.scenario.traffic.queue_packets, 'packet')}. {note}"
    )
    return Picture(figure, "Queues of each cluster", caption)
