"""When the primary users are on: by a Markov chain, or as an occupancy file says."""

import numpy as np

from channel_oracle.inputs.occupancy import Occupancy
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.streams import frames_per_block, stream
from common.arrays import Bools, Floats


class MarkovStates:
    """In each frame a state is drawn again with the probability 1/L. It is then on with its `activity`."""

    def __init__(self, scenario: Scenario, activity: Floats) -> None:
        self._generator, self._activity = stream(scenario.run.seed, "primary users"), activity
        self._redraw_chance = 1.0 / scenario.primary.coherence_frames
        self._idle = self._generator.random(activity.shape) >= activity
        self._coming: list[Bools] = []  # the states of the coming frames, in reverse order

    def next_idle(self) -> Bools:
        """Which primary users are off in the next frame, in the shape of `activity`."""
        if not self._coming:
            draws = self._generator.random((frames_per_block(self._activity.size), 2, *self._activity.shape))
            for drawn_idle, is_kept in zip(
                draws[:, 0] >= self._activity, draws[:, 1] >= self._redraw_chance, strict=True
            ):
                self._idle = np.where(is_kept, self._idle, drawn_idle)
                self._coming.append(self._idle)
            self._coming.reverse()
        return self._coming.pop()


class MeasuredStates:
    """Each row of the file sets one cluster's state on one subchannel, from its frame on."""

    def __init__(self, scenario: Scenario, occupancy: Occupancy) -> None:
        self._occupancy, self._frame, self._row = occupancy, 0, 0
        self._idle = np.ones((scenario.cell.relays + 1, scenario.cell.subchannels), bool)

    def next_idle(self) -> Bools:
        """Which primary users are off in the next frame, [cluster, subchannel]."""
        occupancy, self._frame = self._occupancy, self._frame + 1
        rows = slice(self._row, int(occupancy.frame.searchsorted(self._frame)))
        if rows.stop > rows.start:
            self._idle, self._row = self._idle.copy(), rows.stop
            self._idle[occupancy.cluster[rows], occupancy.subchannel[rows]] = ~occupancy.busy[rows]
        return self._idle
