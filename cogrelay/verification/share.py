"""The exact expected weighted goodput of the distributed decisions, beside the centralized optimum."""

import copy
import itertools
from dataclasses import dataclass

import numpy as np

from channel_oracle.air.decoding import PARTITION, RATE
from channel_oracle.results.record import FrameRecord
from channel_oracle.scenario.model import Scenario
from cogrelay.runs.engine import Cell
from cogrelay.schemes.frame_state import FrameState, cluster_state, frame_state, unknown_cluster
from cogrelay.schemes.optimum import solve_optimum
from cogrelay.schemes.plugins import Plugins
from common.arrays import Floats
from common.errors import InputError, RunError
from common.protocol.messages import Decoded, Message
from common.scheduling.scheme import SchemeSpec
from common.scheduling.view import View, copy_of
from rs_agent.schedulers import RelayScheduler


@dataclass(frozen=True)
class Sample:
    """One frame. The true optimum lies between `optimum` and `upper_bound`."""

    frame: int
    distributed: float
    optimum: float
    upper_bound: float


def why_no_optimum(scenario: Scenario, scheme: SchemeSpec) -> str | None:
    """The reason why this run cannot be compared with the optimum of Problem 1, or None if it can."""
    if not scheme.uses_relays:
        return "the optimum is for a cell with relays, and this scheme does not use them"
    if scheme.buffers:
        return "the optimum is for one frame alone, and relays with buffers carry bits from frame to frame"
    if scenario.cell.subcarriers is not None:
        return "the optimum allows any share of a subchannel, and this cell has whole subcarriers"
    return None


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


def _worth(view: View, rate: Floats) -> float:
    """The expected weighted goodput of `rate` [subchannel, user]. Bits beyond a user's backlog earn nothing."""
    sent = rate.sum(axis=0)
    useful = np.divide(view.backlog, sent, out=np.ones(sent.shape), where=sent > view.backlog)
    return float(np.sum(view.value * rate * useful))


def _expected_at_relay(scheduler: RelayScheduler, view: View, bits: Floats, arrival: Floats) -> float:
    """The expected value of the scheduler's own phase two, over all decoding outcomes of `bits` [packet, user]."""
    total = 0.0
    for outcome in itertools.product((0.0, 1.0), repeat=len(bits)):
        backlog = np.minimum(np.array(outcome) @ bits, view.backlog)
        if backlog.any():
            chance = np.prod(np.where(outcome, arrival, 1.0 - arrival))
            total += float(chance * _worth(view, _copy_of(scheduler).phase_two(view, backlog).rate))
    return total


class Replay:
    """Runs a scenario in this process, and can compute the expected value of any frame's decisions."""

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
        present = [
            cluster_state(view) if view.frame == record.frame else unknown_cluster(bs.subchannels, len(links))
            for view, links in zip(views, record.start.link_map.links[1:], strict=True)
        ]
        return self._expected(record, bs, views, granted), frame_state(bs, present)

    def _expected(self, record: FrameRecord, bs: View, views: list[View], granted: dict[str, RelayScheduler]) -> float:
        rate, partition = record.outcome.decisions[[RATE, PARTITION]]
        links = record.start.link_map.links
        total = _worth(bs, rate[:, links[0]])
        for index, name in enumerate(self._relays):
            if name in granted:
                sent = rate[:, index] > 0
                bits = rate[sent, index, None] * partition[sent][:, links[index + 1]]
                arrival = (1.0 - bs.outage) * bs.idle_probability[sent, index]
                total += _expected_at_relay(granted[name], views[index], bits, arrival)
        return total

    def sample_next(self) -> Sample:
        frame = self.cell.oracle.frame
        distributed, state = self.weigh_next()
        try:
            optimum = solve_optimum(state)
        except (InputError, RunError) as error:  # Handovers can make a cell too large for the optimum.
            raise RunError(f"frame {frame}: {error}") from None
        return Sample(frame, distributed, optimum.value, optimum.upper_bound)
