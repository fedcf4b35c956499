"""Each cluster from frame to frame: its goodput and its queues, with the times when its stations were away."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from channel_oracle.results.files import QUEUED_PREFIX
from cogrelay.reports.frame_steps import Steps, frame_axis
from cogrelay.reports.marks import INNER, OUTER, legend_below
from cogrelay.reports.page import FIGURE_WIDTH_IN, Picture
from cogrelay.reports.plot_style import INK, new_figure
from cogrelay.reports.time_figures import absences
from cogrelay.reports.wording import counted, mbps_per_rate
from cogrelay.runs.result import Result
from cogrelay.schemes.table import rules_of
from common.arrays import Floats
from common.protocol.messages import agent_names

_MOST_PANELS, _MOST_COLUMNS, _MOST_STEPS = 12, 4, 50


def _away(result: Result) -> list[list[tuple[int, int]]]:
    """For each cluster, the absences of the stations that its data passes through."""
    spans, (bs, *relays) = absences(result), agent_names(result.scenario.cell.relays)
    uses_relays = rules_of(result.scenario.scheduler.scheme).uses_relays
    return [spans.get(bs, []), *(spans.get(bs, []) + spans.get(relay, []) * uses_relays for relay in relays)]


def _panels(result: Result, steps: Steps, worst_first: Mapping[int, Floats], label: str) -> tuple[Figure, str]:
    """A panel for each cluster's values [step], and the sentences that tell how to read them."""
    away = _away(result)
    shown = sorted(sorted(worst_first, key=lambda cluster: -sum(length for _, length in away[cluster]))[:_MOST_PANELS])
    rows = math.ceil(len(shown) / _MOST_COLUMNS)
    figure = new_figure(rows, math.ceil(len(shown) / rows), width_in=FIGURE_WIDTH_IN, height_in=0.8 + 1.8 * rows)
    for axes in figure.axes[len(shown) :]:
        axes.remove()
    for axes, cluster in zip(figure.axes, shown, strict=True):
        values = worst_first[cluster]
        axes.stairs(values, steps.edges, fill=True, color=OUTER if cluster else INNER, alpha=0.8)
        axes.broken_barh(away[cluster], (0, 1), transform=axes.get_xaxis_transform(), color=INK, alpha=0.15, lw=0.5)
        users = counted(int(np.count_nonzero(result.users["cluster"] == cluster)), "user")
        axes.set_title(f"Cluster {cluster}: {users}", size=10)
        axes.set_ylim(0, 1.08 * values.max() or 1.0)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=values.dtype.kind == "i"))
        frame_axis(axes, steps.frames, 3)
    figure.supylabel(label, size=10)
    note = "Each panel has a scale of its own."
    if any(away[cluster] for cluster in shown):
        legend_below(figure, [Patch(color=INK, alpha=0.15, label="its relay or the BS was away")])
    if len(shown) < len(worst_first):
        note += f" Of {len(worst_first)} clusters these are the {len(shown)} longest cut off, or else worst served."
    return figure, note


def cluster_goodput(result: Result) -> Picture:
    users, steps = result.users, Steps(len(result.frames["frame"]), _MOST_STEPS)
    clusters = np.unique(users["cluster"]).tolist()
    clusters.sort(key=lambda cluster: users["goodput"][users["cluster"] == cluster].mean())
    mbps = mbps_per_rate(result.scenario)
    goodput = {cluster: mbps * steps.means(result.frames[f"goodput_cluster_{cluster}"]) for cluster in clusters}
    figure, note = _panels(result, steps, goodput, "Goodput (Mbit/s)")
    caption = (
        f"What each cluster's users received together, in steps of {steps.length}. Cluster 0 is the BS's own, and "
        f"cluster m lies around relay m. {note}"
    )
    return Picture(figure, "Goodput of each cluster", caption)


def cluster_queues(result: Result) -> Picture:
    users, steps = result.users, Steps(len(result.frames["frame"]), _MOST_STEPS)
    clusters = np.unique(users["cluster"][users["traffic_offered"] > 0]).tolist()
    queued = {cluster: steps.peaks(result.frames[f"{QUEUED_PREFIX}{cluster}"]) for cluster in clusters}
    longest_first = dict(sorted(queued.items(), key=lambda item: -item[1].max()))
    figure, note = _panels(result, steps, longest_first, "Packets queued")
    caption = (
        f"The most packets that were left waiting for each cluster's users, in steps of {steps.length}. A queue that "
        "keeps growing is offered more than it is served, and its delay then depends on the length of the run. A "
        f"user's queue is full at {counted(result.scenario.traffic.queue_packets, 'packet')}. {note}"
    )
    return Picture(figure, "Queues of each cluster", caption)
