"""A run over time: convergence, and the times when nodes were down."""

import functools

import numpy as np

from channel_oracle.truth.link_budget import mbps_per_rate
from cogrelay.reports.data import RunData
from cogrelay.reports.frame_steps import Steps, frame_axis
from cogrelay.reports.marks import ALARM, INNER, OUTER, legend_below
from cogrelay.reports.page import FIGURE_WIDTH_IN, Picture
from cogrelay.reports.plot_style import INK, literal, new_figure

_MOST_NODE_LABELS = 25


def convergence(result: RunData) -> Picture:
    frames, count = result.frames, len(result.frames["frame"])
    steps, inner, band_mhz = Steps(count), result.users["cluster"] == 0, result.scenario.radio.bandwidth_mhz
    figure = new_figure(1, 2, width_in=FIGURE_WIDTH_IN, height_in=3.9)
    goodput, utility = figure.axes
    parts = [("inner", INNER, "--"), ("outer", OUTER, "-.")] if inner.any() and not inner.all() else []
    dot, ends = "o" if count == 1 else "", steps.edges[1:]
    for part, colour, line in [("total", INK, "-"), *parts]:
        mbps = frames[f"goodput_{part}"] * mbps_per_rate(result.scenario)
        label = "all users" if part == "total" else f"{part} users"
        goodput.stairs(steps.means(mbps), steps.edges, baseline=None, color=colour, alpha=0.3, linewidth=0.8)
        goodput.plot(ends, steps.means_so_far(mbps), color=colour, ls=line, marker=dot, label=label, clip_on=False)
    goodput.set(ylabel="Goodput (Mbit/s)", ylim=(0, None))
    scale = functools.partial(np.multiply, 1 / band_mhz), functools.partial(np.multiply, band_mhz)
    efficiency = goodput.secondary_yaxis("right", functions=scale)
    efficiency.set_ylabel("bit/s/Hz of the whole band")
    efficiency.tick_params(labelsize=9)
    # The early frames are all drawn, because the averages settle there however long the run is.
    shown = np.union1d(np.geomspace(1, count, 500).round(), np.linspace(1, count, 500).round()).astype(np.int64)
    utility.plot(shown, frames["sum_log_average"][shown - 1], color=INK, marker=dot, linewidth=1.1, clip_on=False)
    utility.set_ylabel("Σ ln(user's moving average in\nbit/s/Hz of one subchannel)")
    down = np.repeat(steps.means(frames["nodes_down"]) > 0, 2)
    for axes in figure.axes:
        frame_axis(axes, count)
        if down.any():
            whole_height, spans = axes.get_xaxis_transform(), np.repeat(steps.edges, 2)[1:-1]
            axes.fill_between(
                spans, 0, 1, where=down, transform=whole_height, color=INK, alpha=0.1, lw=0, label="a node was down"
            )
    legend_below(figure)
    caption = (
        f"Left: a faint step is the goodput over {steps.length}. A bold line is the mean so far, which "
        "levels off once the run is long enough. Right: the sum of the logarithms of the users' moving averages "
        f"(window {result.scenario.scheduler.window:g} frames), which proportional fairness tries to raise. "
        "During the first few windows, the averages still depend on their starting value."
    )
    return Picture(figure, "Convergence", caption)


def absences(result: RunData) -> dict[str, list[tuple[int, int]]]:
    """For each node, the first frame and the length of each time that it was down or cut off from the BS."""
    summary = result.summary
    spans: dict[str, list[tuple[int, int]]] = {}
    since: dict[tuple[str, str], list[int]] = {}  # a scripted outage and a crash may overlap
    for event in summary["events"]:
        starts = since.setdefault((event["node"], "link" if event["event"].endswith("linked") else "node"), [])
        if event["event"] in ("down", "unlinked"):
            starts.append(event["frame"])
        elif starts:
            start = starts.pop()
            spans.setdefault(event["node"], []).append((start, event["frame"] - start))
    known_until = summary["events"][-1]["frame"] if summary["events_omitted"] else summary["frames"]
    for (node, _), starts in since.items():
        for start in starts:
            spans.setdefault(node, []).append((start, known_until - start))
    return dict(sorted(spans.items(), key=lambda item: (len(item[0]), item[0])))


def timeline(result: RunData) -> Picture:
    spans = absences(result)
    figure = new_figure(width_in=FIGURE_WIDTH_IN, height_in=0.9 + 0.25 * min(len(spans), _MOST_NODE_LABELS))
    (axes,) = figure.axes
    for row, each in enumerate(spans.values()):
        axes.broken_barh(each, (row - 0.3, 0.6), color=ALARM, linewidth=0.6)
    stride = len(spans) // _MOST_NODE_LABELS + 1
    axes.set_yticks(range(0, len(spans), stride), [literal(node) for node in spans][::stride])
    axes.set(ylim=(len(spans) - 0.4, -0.6), ylabel="Node")
    frame_axis(axes, result.summary["frames"])
    caption = "A bar is a time when the node was down or cut off from the BS. The rest of the cell went on without it."
    return Picture(figure, "Nodes that were down", caption)
