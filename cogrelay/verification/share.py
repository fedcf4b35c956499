"""The exact expected weighted goodput of the distributed decisions, beside the centralized optimum."""

import copy
import itertools
from dataclasses import dataclass

import numpy as np

from channel_oracle.results.record import FrameRecord
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.arrivals import has_queue
from channel_oracle.truth.geometry import make_drop
from cogrelay.runs.engine import Cell
from cogrelay.schemes.optimum import FrameState, frame_state, solve_optimum
from cogrelay.schemes.plugins import Plugins
from common.arrays import Floats
from common.errors import RunError
from common.protocol.messages import Decoded, Message
from common.scheduling.scheme import Declaration
from common.scheduling.view import View, copy_of
from rs_agent.schedulers import RelayScheduler


@dataclass(frozen=True)
class Sample:
    """One frame. The true optimum lies between `optimum` and `upper_bound`."""

    frame: int
    distributed: float
    optimum: float
    upper_bound: float


def why_no_optimum(scenario: Scenario, scheme: Declaration) -> str | None:
    """The reason why Problem 1's optimum is not the yardstick for this run, if it is not."""
    reasons = {
        "with relays, which this scheme does not use": not scheme.uses_relays,
        "whose relays have no buffers": scheme.buffers,
        "whose users are all saturated": has_queue(scenario, make_drop(scenario)).any(),
        "with no highest modulation": scenario.radio.max_bits_per_symbol is not None,
        "whose shares need not be whole subcarriers": scenario.cell.subcarriers is not None,
    }
    return next((f"the optimum does not apply: it is that of a cell {each}" for each in reasons if reasons[each]), None)


def sampled_frames(frames: int, samples: int) -> set[int]:
    """Frames spread evenly over the run."""
    samples = min(samples, frames)
    return {(2 * index + 1) * frames // (2 * samples) for index in range(samples)}


def _copy_of(scheduler: RelayScheduler) -> RelayScheduler:
    try:
        return copy.deepcopy(scheduler)
    except Exception as error:
        raise RunError(
            f"each decoding outcome is tried on a copy of the relay's scheduler, which failed: {error}"
        ) from None


def _expected_at_relay(scheduler: RelayScheduler, view: View, bits: Floats, arrival: Floats) -> float:
    """The mean of the scheduler's own phase two over all outcomes, for packets `bits` [packet, user]."""
    total = 0.0
    for outcome in itertools.product((0.0, 1.0), repeat=len(bits)):
        backlog = np.array(outcome) @ bits
        if backlog.any():
            chance = np.prod(np.where(outcome, arrival, 1.0 - arrival))
            total += float(chance * np.sum(view.value * _copy_of(scheduler).phase_two(view, backlog).rate))
    return total


class Replay:
    """Runs a scenario in this process, and can weigh any frame's decisions as it goes."""

    def __init__(self, scenario: Scenario, plugins: Plugins | None = None) -> None:
        self.cell = Cell(scenario, plugins, self._before_delivery)
        self._relays = {relay.name: relay for relay in self.cell.relays}
        self._granted: dict[str, RelayScheduler] | None = None

    def _before_delivery(self, _: str, receiver: str, message: Message) -> None:
        if self._granted is not None and isinstance(message, Decoded) and message.granted:
            self._granted[receiver] = _copy_of(self._relays[receiver].scheduler)  # as it is before phase two

    def weigh_next(self) -> tuple[float, FrameState]:
        """Run a frame. Returns the expected weighted goodput of its decisions, and its global state."""
        granted: dict[str, RelayScheduler] = {}
        self._granted = granted
        record = self.cell.step()
        self._granted = None
        bs = copy_of(self.cell.bs.observer.view)
        views = [copy_of(relay.observer.view) for relay in self.cell.relays]
        present = [view if view.frame == record.frame else view.users for view in views]
        return self._expected(record, bs, views, granted), frame_state(bs, present)

    def _expected(self, record: FrameRecord, bs: View, views: list[View], granted: dict[str, RelayScheduler]) -> float:
        air, bounds = record.air, self.cell.oracle.drop.bounds
        total = float(np.sum(bs.value * air.rate[:, : bs.users]))
        for index, name in enumerate(self._relays):
            if name in granted:
                sent = air.rate[:, index] > 0
                bits = air.rate[sent, index, None] * air.partition[sent, bounds[index + 1] : bounds[index + 2]]
                arrival = (1.0 - bs.outage) * bs.idle_probability[sent, index]
                total += _expected_at_relay(granted[name], views[index], bits, arrival)
        return total

    def sample_next(self) -> Sample:
        frame = self.cell.oracle.frame
        distributed, state = self.weigh_next()
        try:
            optimum = solve_optimum(state)
        except RunError as error:
            raise RunError(f"frame {frame}: {error}") from None
        return Sample(frame, distributed, optimum.value, optimum.upper_bound)
