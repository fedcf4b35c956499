"""Running totals of what each located primary user received."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from channel_oracle.air.constraints import ROUNDING
from channel_oracle.inputs.columns import listed
from channel_oracle.results.record import FrameRecord
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.channel import subchannels_held
from channel_oracle.truth.geometry import Drop
from common.errors import shown


class PrimaryTotals:
    """Arrays are [primary]. Powers are relative to noise, over the frames in which it was on and its subchannels."""

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        self._primaries, self._limit = drop.primaries, drop.interference_limit * (1.0 + ROUNDING)
        self._subchannels = subchannels_held(scenario, drop).sum(axis=0)
        self._frames = 0
        self._frames_on, self._sum, self._peak, self._exceeded = np.zeros((4, len(drop.primaries)))

    def add_frame(self, record: FrameRecord) -> None:
        received = record.outcome.interference.received
        self._frames += 1
        self._frames_on += record.start.channel.spectrum.on
        self._sum += received.sum(axis=1)
        self._peak = np.maximum(self._peak, received.max(axis=1))
        self._exceeded += (received > self._limit).sum(axis=1)

    def columns(self) -> dict[str, Any]:
        """The columns of primaries.csv. The interference is NaN for a primary user that was never on."""
        slots = np.where(self._frames_on > 0, self._frames_on * self._subchannels, np.nan)
        x_m, y_m = np.array([each.position_m for each in self._primaries], float).T
        return {
            "name": np.array([each.name for each in self._primaries], object),
            "x_m": x_m,
            "y_m": y_m,
            "active_share": self._frames_on / max(self._frames, 1),
            "interference_mean": self._sum / slots,
            "interference_peak": np.where(self._frames_on > 0, self._peak, np.nan),
            "interference_exceeded": self._exceeded / slots,
        }

    def warnings(self) -> Iterator[str]:
        ratios = self.columns()["interference_mean"] / self._limit
        if above := [
            f"{shown(self._primaries[row].name or row)} ({ratios[row]:.3g} times)"
            for row in np.flatnonzero(ratios > 1.0).tolist()
        ]:
            yield (
                f"while they were on, these primary users received more than the interference limit on average: "
                f"{listed(above)}. Each station keeps the limit only for its own power, weighted by its belief that "
                "the primary user is on. So missed detections, or several relays together, can exceed it"
            )
