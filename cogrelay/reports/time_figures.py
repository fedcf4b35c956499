"""A run from frame to frame: convergence, interference, and when nodes were away."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from cogrelay.reports.marks import ALARM, INNER, OUTER, legend_below
from cogrelay.reports.page import FIGURE_WIDTH_IN, Picture, picture
from cogrelay.reports.plot_style import INK, literal, new_figure
from cogrelay.runs.result import Result
from common.arrays import Floats, Ints

_MOST_STEPS = 100
_MOST_NODE_LABELS = 25


def _edges(frames: int) -> Ints:
    """Cuts the frames into steps whose lengths differ by one at most."""
    return np.linspace(0, frames, min(frames, _MOST_STEPS) + 1).round().astype(np.int64)


def _frames_per_step(edges: Ints) -> str:
    length = math.ceil(edges[-1] / (len(edges) - 1))
    return "one frame" if length == 1 else f"{'up to ' * bool(edges[-1] % (len(edges) - 1))}{length:,} frames"


def _means(values: Floats, edges: Ints) -> Floats:
    means: Floats = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    return means


def _frame_axis(axes: Axes, frames: int) -> None:
    axes.set(xlim=(0, frames), xlabel="Frame")
    axes.xaxis.set_major_locator(MaxNLocator(5 if frames < 500_000 else 4, integer=True, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def convergence(result: Result) -> Picture:
    frames, count = result.frames, len(result.frames["frame"])
    edges, inner = _edges(count), result.users["cluster"] == 0
    figure = new_figure(1, 2, width_in=FIGURE_WIDTH_IN, height_in=3.9)
    goodput, utility = figure.axes
    parts = [("inner", INNER, "--"), ("outer", OUTER, "-.")] if inner.any() and not inner.all() else []
    dot = "o" if count == 1 else ""
    for part, colour, line in [("total", INK, "-"), *parts]:
        values, label = frames[f"goodput_{part}"], "all users" if part == "total" else f"{part} users"
        goodput.stairs(_means(values, edges), edges, baseline=None, color=colour, alpha=0.3, linewidth=0.8)
        so_far = np.cumsum(values)[edges[1:] - 1] / edges[1:]
        goodput.plot(edges[1:], so_far, color=colour, linestyle=line, marker=dot, label=label, clip_on=False)
    goodput.set(ylabel="Goodput (bit/s/Hz)", ylim=(0, None))
    # The early frames are all drawn, because the averages settle there however long the run is.
    shown = np.union1d(np.geomspace(1, count, 500).round(), np.linspace(1, count, 500).round()).astype(np.int64)
    utility.plot(shown, frames["sum_log_average"][shown - 1], color=INK, marker=dot, linewidth=1.1, clip_on=False)
    utility.set_ylabel("Σ ln(user's moving average in bit/s/Hz)")
    down = np.repeat(_means(frames["nodes_down"], edges) > 0, 2)
    for axes in figure.axes:
        _frame_axis(axes, count)
        if down.any():
            whole_height, spans = axes.get_xaxis_transform(), np.repeat(edges, 2)[1:-1]
            axes.fill_between(
                spans, 0, 1, where=down, transform=whole_height, color=INK, alpha=0.1, lw=0, label="a node was down"
            )
    legend_below(figure)
    caption = (
        f"Left: faint steps are the goodput over {_frames_per_step(edges)}, and bold lines the mean so far, which "
        "levels off once the run is long enough. Right: the sum of the logarithms of the users' moving averages "
        f"(window {result.scenario.scheduler.window:g} frames), which proportional fairness tries to raise. "
        "Its first few windows only show the averages leaving their starting value."
    )
    return picture(figure, "Convergence", caption)


def interference(result: Result) -> Picture:
    peaks, limit = result.frames["interference_peak"], result.summary["interference_limit"]
    edges = _edges(len(peaks))
    figure = new_figure(width_in=FIGURE_WIDTH_IN, height_in=3.0)
    (axes,) = figure.axes
    highest = np.maximum.reduceat(peaks, edges[:-1])
    axes.stairs(highest, edges, fill=True, color=INNER, alpha=0.2, label="worst frame of the step")
    axes.stairs(_means(peaks, edges), edges, baseline=None, color=INNER, linewidth=1.4, label="mean over the step")
    axes.axhline(limit, color=ALARM, linestyle="--", label=f"limit ({limit:.4g})")
    axes.set(ylabel="Interference / noise power", ylim=(0, 1.15 * max(limit, highest.max())))
    _frame_axis(axes, len(peaks))
    legend_below(figure)
    caption = (
        "In each frame, the most interference that any transmitter expected to cause a primary user on any "
        f"subchannel, given what its users sensed. A step is {_frames_per_step(edges)}. The highest value was "
        f"{peaks.max() / limit:.1%} of the limit. The limit is on the expectation: sensing errs, so collisions "
        "still happen."
    )
    return picture(figure, "Interference against its limit", caption)


def absences(result: Result) -> dict[str, list[tuple[int, int]]]:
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


def timeline(result: Result) -> Picture:
    spans = absences(result)
    figure = new_figure(width_in=FIGURE_WIDTH_IN, height_in=0.9 + 0.25 * min(len(spans), _MOST_NODE_LABELS))
    (axes,) = figure.axes
    for row, each in enumerate(spans.values()):
        axes.broken_barh(each, (row - 0.3, 0.6), color=ALARM, linewidth=0.6)
    stride = len(spans) // _MOST_NODE_LABELS + 1
    axes.set_yticks(range(0, len(spans), stride), [literal(node) for node in spans][::stride])
    axes.set(ylim=(len(spans) - 0.4, -0.6), ylabel="Node")
    _frame_axis(axes, result.summary["frames"])
    caption = "A bar is a time when the node was down or cut off from the BS. The rest of the cell went on without it."
    return picture(figure, "Nodes that were away", caption)
