"""Groups a run's frames into a small number of steps, so that a long run can be drawn."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from common.arrays import Floats, Ints

_MOST_STEPS = 100


class Steps:
    """Groups of consecutive frames. Their lengths differ by at most one frame."""

    def __init__(self, frames: int, most: int = _MOST_STEPS) -> None:
        self.frames = frames
        self.edges: Ints = np.linspace(0, frames, min(frames, most) + 1).round().astype(np.int64)

    @property
    def length(self) -> str:
        count = len(self.edges) - 1
        length = math.ceil(self.frames / count)
        return "one frame" if length == 1 else f"{'up to ' * bool(self.frames % count)}{length:,} frames"

    def means(self, values: Floats) -> Floats:
        means: Floats = np.add.reduceat(values, self.edges[:-1]) / np.diff(self.edges)
        return means

    def peaks(self, values: Floats) -> Floats:
        peaks: Floats = np.maximum.reduceat(values, self.edges[:-1])
        return peaks

    def means_so_far(self, values: Floats) -> Floats:
        """The mean over all frames up to the end of each step."""
        means: Floats = np.cumsum(values)[self.edges[1:] - 1] / self.edges[1:]
        return means


def frame_axis(axes: Axes, frames: int, most_ticks: int = 5) -> None:
    axes.set(xlim=(0, frames), xlabel="Frame")
    axes.xaxis.set_major_locator(MaxNLocator(most_ticks - (frames >= 500_000), integer=True, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
