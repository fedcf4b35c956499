"""The in-process engine. It runs the same node cores as the socket engine, and passes messages through a queue."""

import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bs_agent.core import BaseStationCore
from channel_oracle.core import OracleCore
from channel_oracle.results.record import FrameRecord
from channel_oracle.results.recorder import Progress, Recorder
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.geometry import make_drop
from cogrelay.schemes.guarded import GuardedBaseStation, GuardedRelay, Instances
from cogrelay.schemes.plugins import Plugins
from common.errors import RunError
from common.protocol.messages import BS, ORACLE, Message, Outbox
from common.scheduling.agent_core import AgentCore
from common.system.interruption import Interruption
from rs_agent.core import RelayCore

Tap = Callable[[str, str, Message], None]  # sees each message, with its sender and receiver


def _links_by_station(scenario: Scenario) -> list[int]:
    relays = scenario.cell.relays
    users = np.bincount(make_drop(scenario).cluster, minlength=relays + 1).tolist()
    return [relays + users[0], *users[1:]]


def check_optimum_size(scenario: Scenario) -> None:
    """Raise InputError if the cell is too large for the centralized optimum."""
    from cogrelay.schemes.optimum import check_size  # it imports SciPy's sparse matrices

    check_size(scenario.cell.subchannels, _links_by_station(scenario))


def check_runnable(scenario: Scenario, plugins: Plugins) -> None:
    """Raise InputError now if the scenario's scheme is unknown or cannot run on this cell."""
    if plugins.find(scenario.scheduler.scheme).is_centralized:
        check_optimum_size(scenario)


class Cell:
    """An oracle and its agents in one process. `step` runs one frame, and raises RunError if a scheduler fails."""

    def __init__(self, scenario: Scenario, plugins: Plugins | None = None, tap: Tap | None = None) -> None:
        scheme = (plugins or Plugins()).find(scenario.scheduler.scheme)
        self.oracle = OracleCore(scenario, scheme)
        find_scheme = {scheme.name: scheme}.__getitem__  # unlike a lambda, it can be pickled
        self.bs = BaseStationCore(find_scheme)
        self.relays = [RelayCore(name, find_scheme) for name in self.oracle.names[1:]]
        self._nodes: dict[str, OracleCore | AgentCore] = {ORACLE: self.oracle, BS: self.bs}
        self._nodes |= {relay.name: relay for relay in self.relays}
        self._tap = tap
        self._started = False

    def start(self) -> None:
        if not self._started:
            self._started = True
            self._deliver(list(self.oracle.welcomes.items()))
            for name in self.bs.relays:
                self.bs.link(name)

    def step(self) -> FrameRecord:
        self.start()
        return self.finish_frame(self.oracle.open_frame())

    def finish_frame(self, observations: Outbox) -> FrameRecord:
        """Finish a frame. `observations` are the messages that `oracle.open_frame` returned."""
        self._deliver(observations)
        if self.oracle.awaited:  # nothing is lost or slow here, so a message must have been discarded as invalid
            silent = ", ".join(self.oracle.names[agent] for agent in sorted(self.oracle.awaited))
            raise RunError(f"frame {self.oracle.frame}: no usable transmission from {silent}")
        return self.oracle.close_frame()

    def plugin_instances(self) -> Instances:
        """The instances of a plug-in's classes, by node."""
        agents: list[BaseStationCore | RelayCore] = [self.bs, *self.relays]
        schedulers = {node.name: node.own_scheduler for node in agents if node.welcomed}
        guarded = GuardedBaseStation | GuardedRelay
        return Instances({name: each.plugin.instance for name, each in schedulers.items() if isinstance(each, guarded)})

    def _deliver(self, first: Outbox) -> None:
        queue, nodes, tap = deque([(ORACLE, first)]), self._nodes, self._tap
        while queue:
            sender, outbox = queue.popleft()
            for receiver, message in outbox:
                if tap:
                    tap(sender, receiver, message)
                if answers := nodes[receiver].handle(sender, message):
                    queue.append((receiver, answers))


def run_cell(
    cell: Cell,
    *,
    folder: Path | None = None,
    trace: bool = False,
    progress: Progress | None = None,
    interruption: Interruption | None = None,
) -> dict[str, Any]:
    """Run all frames of a new cell, and return the summary. `folder`, if given, must come from `claim_folder`.

    A failure or an interruption is reported in the summary's `status` and `error`, and is not raised.
    """
    frames = cell.oracle.scenario.run.frames
    recorder = Recorder(cell.oracle, folder, engine="inprocess", trace=trace, progress=progress)
    interruption = interruption or Interruption()
    try:
        cell.start()
        while cell.oracle.frame < frames and not interruption.reason:
            opened_s = time.monotonic()
            recorder.add_frame(cell.step(), opened_s, time.monotonic())
    except RunError as error:
        return recorder.finish("failed", str(error))
    if cell.oracle.frame < frames:
        return recorder.finish("interrupted", interruption.reason)
    return recorder.finish("complete")


def run_in_process(
    scenario: Scenario, plugins: Plugins | None = None, **options: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Run a scenario with the options of `run_cell`. Returns the summary and the columns of users.csv."""
    cell = Cell(scenario, plugins)
    return run_cell(cell, **options), cell.oracle.totals.users()
