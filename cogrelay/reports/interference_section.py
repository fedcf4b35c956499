"""What the primary users received, and what the agents expected them to receive."""

import numpy as np
from matplotlib.axes import Axes

from cogrelay.reports.data import RunData
from cogrelay.reports.frame_steps import Steps, frame_axis
from cogrelay.reports.located_primaries import primary_tables
from cogrelay.reports.marks import ALARM, INNER, PLAIN_NUMBERS, legend_below
from cogrelay.reports.page import FIGURE_WIDTH_IN, Block, Picture, Section, Text
from cogrelay.reports.plot_style import INK, new_figure
from cogrelay.reports.wording import NEGLIGIBLE, counted, number, percent

_RECEIVED = "Interference received (× the limit)"
_SLOTS = (
    "Each transmitter has a primary user to protect on each subchannel. A slot is one such primary user in one frame. "
    "The slot is active if the primary user is on, and only then does it receive interference. The limit applies to "
    "the mean over all slots, active or not, so single slots may lie far above it."
)
_LOCATED_SLOTS = (
    "The next figure pools all primary users. A slot is one subchannel of one primary user in one frame, and it is "
    "active if that primary user is on. The figure's means include the slots that were not active, "
    "and the table's means do not."
)


def _draw_distribution(axes: Axes, result: RunData) -> None:
    distribution = result.summary["interference_distribution"]
    from_db = np.array(list(distribution["slots_from_db"]), float)
    shares = 100 * np.array(list(distribution["slots_from_db"].values())) / distribution["active_slots"]
    left, right = 10 ** (from_db / 10), 10 ** ((from_db + distribution["bin_db"]) / 10)
    colours = [ALARM if each >= 0 else INNER for each in from_db]
    axes.bar(left, shares, right - left, align="edge", color=colours, alpha=0.8, edgecolor="white", linewidth=0.4)
    axes.axvline(1, color=ALARM, linestyle="--")
    axes.set(xscale="log", yscale="log", xlabel=_RECEIVED, ylabel="Share of the active slots (%)")
    axes.set(xlim=(min(left.min(), 0.1), max(right.max(), 10)), ylim=(min(shares.min() / 2, 1), 100))
    axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
    axes.yaxis.set_major_formatter(PLAIN_NUMBERS)


def _draw_over_time(axes: Axes, result: RunData, steps: Steps) -> None:
    limit, ends = result.summary["interference_limit"], steps.edges[1:]
    means, peaks = (result.frames[f"interference_received_{figure}"] / limit for figure in ("mean", "peak"))
    middles, dot = (steps.edges[:-1] + ends) / 2, "o" if steps.frames == 1 else ""
    axes.plot(middles, steps.peaks(peaks), "v", color=ALARM, markersize=3.5, label="worst slot of the step")
    axes.plot(middles, steps.means(means), ".", color=INNER, markersize=5, label="mean over the step's slots")
    axes.plot(ends, steps.means_so_far(means), color=INK, marker=dot, linewidth=1.6, label="mean so far")
    axes.axhline(1, color=ALARM, linestyle="--", label="the limit")
    axes.set_yscale("log", nonpositive="mask")
    axes.yaxis.set_major_formatter(PLAIN_NUMBERS)
    low, high = axes.get_ylim()
    axes.set(ylabel=_RECEIVED, ylim=(min(max(low, NEGLIGIBLE * means.mean()), 0.1), max(high, 10)))
    frame_axis(axes, steps.frames)


def _received(result: RunData, steps: Steps) -> Block:
    summary = result.summary
    distribution, limit = summary["interference_distribution"], summary["interference_limit"]
    active, hit = distribution["active_slots"], sum(distribution["slots_from_db"].values())
    if not hit:
        reason = f"nothing was sent in any of the {counted(active, 'active slot')}" if active else "none was active"
        return Text(f"Primary users received no interference: {reason}.")
    figure = new_figure(1, 2, width_in=FIGURE_WIDTH_IN, height_in=3.9)
    _draw_distribution(figure.axes[0], result)
    _draw_over_time(figure.axes[1], result, steps)
    legend_below(figure, figure.axes[1].get_legend_handles_labels()[0])
    mean, peak = (number(summary[f"interference_received_{key}"] / limit, 3) for key in ("mean", "peak"))
    undrawn = f" The {percent(1 - hit / active)} that received nothing are not drawn." * (hit < active)
    caption = (
        f"Left: of {counted(active, 'active slot')}, {percent(summary['interference_exceeded'])} received more than "
        f"the limit.{undrawn} The bar at 0.0001 includes "
        f"all lower values. Right: the mean over all slots was {mean} times the limit, and the worst slot {peak} "
        f"times. A step is {steps.length}, and has no marks if almost nothing was received."
    )
    return Picture(figure, "Interference that primary users received", caption)


def _expected(result: RunData, steps: Steps) -> Picture:
    peaks = result.frames["interference_peak"] / result.summary["interference_limit"]
    figure = new_figure(width_in=FIGURE_WIDTH_IN, height_in=2.6)
    (axes,) = figure.axes
    axes.stairs(steps.peaks(peaks), steps.edges, fill=True, color=INNER, alpha=0.2, label="worst frame of the step")
    axes.stairs(steps.means(peaks), steps.edges, baseline=None, color=INNER, lw=1.4, label="mean over the step")
    axes.axhline(1, color=ALARM, linestyle="--", label="the limit")
    axes.set(ylabel="Expected (× the limit)", ylim=(0, 1.15 * max(1, peaks.max())))
    frame_axis(axes, steps.frames)
    legend_below(figure)
    caption = (
        "In each frame, the most that any transmitter expected to cause on any subchannel, by its own belief about "
        "the primary users. The agents must keep this under the limit. The figure shows how often the limit "
        f"restricts them. It does not show what the primary users received. A step is {steps.length}."
    )
    return Picture(figure, "Interference that the agents expected", caption)


def interference_section(result: RunData) -> Section:
    steps = Steps(len(result.frames["frame"]))
    if "interference_distribution" in result.summary:
        blocks: list[Block] = [Text(_LOCATED_SLOTS if result.primaries else _SLOTS), _received(result, steps)]
    else:
        blocks = [Text("The version that made this run did not record what primary users received. Run it again.")]
    located = primary_tables(result) if result.primaries else []
    return Section("Primary users", [*located, *blocks, _expected(result, steps)])
