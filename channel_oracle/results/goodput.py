"""Running totals of goodput, and the measures of fairness that follow from them."""

from typing import Any

import numpy as np

from channel_oracle.results.record import FrameRecord
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.link_budget import mbps_per_rate
from common.arrays import Floats
from common.compiler.kernels import BoolVector, IntVector, Vector, kernel


@kernel(allocates=False)
def _add_to_user_totals(goodput: Vector, present: BoolVector, bits: Vector, frames_present: IntVector) -> None:
    for user in range(goodput.size):
        bits[user] += goodput[user]
        frames_present[user] += present[user]


class GoodputTotals:
    """A user's goodput is its mean over the frames in which it was present. The cell's is the mean over all frames."""

    def __init__(self, scenario: Scenario, users: int) -> None:
        self.mbps_per_rate = mbps_per_rate(scenario)
        self.frames_present = np.zeros(users, np.int64)
        self._subchannels, self._bits = scenario.cell.subchannels, np.zeros(users)
        self._inner = self._outer = 0.0

    def add_frame(self, record: FrameRecord) -> None:
        _add_to_user_totals(record.goodput, record.start.places.present, self._bits, self.frames_present)
        self._inner += record.goodput_by_cluster[0]
        self._outer += record.goodput_outer

    def by_user(self) -> Floats:
        return self._bits / np.maximum(self.frames_present, 1)

    def metrics(self, frames: int) -> dict[str, Any]:
        """Fairness leaves out the users who were never present."""
        inner, outer = self._inner / max(frames, 1), self._outer / max(frames, 1)
        parts = {"total": inner + outer, "inner": inner, "outer": outer}
        goodput = self.by_user()[self.frames_present > 0] if self.frames_present.any() else self.by_user()
        relative = goodput / goodput.max() if goodput.any() else None
        return {
            **{f"goodput_{part}": rate for part, rate in parts.items()},
            **{f"goodput_{part}_mbps": rate * self.mbps_per_rate for part, rate in parts.items()},
            "spectral_efficiency": parts["total"] / self._subchannels,
            "sum_log_goodput": float(np.log(goodput).sum()) if goodput.all() else None,
            "starved_users": int((goodput == 0).sum()),
            "jain_index": None if relative is None else float(relative.mean() ** 2 / np.square(relative).mean()),
            "goodput_p5": float(np.percentile(goodput, 5)),
        }
