"""The in-process engine: the same node cores as over sockets, with a queue for the network."""

import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bs_agent import schedulers as bs_schedulers
from bs_agent.core import BaseStationCore
from channel_oracle.core import OracleCore
from channel_oracle.record import FrameRecord
from channel_oracle.recorder import Progress, Recorder
from cogrelay._centralized import Controller, check_centralized
from common.agent_core import AgentCore
from common.errors import RunError
from common.interruption import Interruption
from common.messages import BS, ORACLE, Message, Outbox
from common.plugins import Plugins
from common.scenario import Scenario
from common.schemes import CENTRALIZED
from rs_agent import schedulers as relay_schedulers
from rs_agent.core import RelayCore

Tap = Callable[[str, str, Message], None]  # sees each message, with its sender and receiver


def check_runnable(scenario: Scenario, plugins: Plugins) -> None:
    """Raise InputError now if the scenario's scheme is unknown or cannot run on this cell."""
    plugins.find(scenario.scheduler.scheme)
    if scenario.scheduler.scheme == CENTRALIZED:
        check_centralized(scenario)


class Cell:
    """An oracle and its agents in one process. `step` runs one frame, and raises RunError if a scheduler fails."""

    def __init__(self, scenario: Scenario, plugins: Plugins | None = None, tap: Tap | None = None) -> None:
        name = scenario.scheduler.scheme
        scheme = (plugins or Plugins()).find(name)
        self.oracle = OracleCore(scenario)
        relay_names = self.oracle.names[1:]
        if name == CENTRALIZED:
            controller = Controller()
            self.bs = BaseStationCore(lambda _: controller)
            self.relays = [
                RelayCore(relay, controller.informant_factory(index)) for index, relay in enumerate(relay_names)
            ]
        else:
            self.bs = BaseStationCore(lambda _: bs_schedulers.make_scheduler(name, scheme))
            self.relays = [
                RelayCore(relay, lambda _: relay_schedulers.make_scheduler(name, scheme)) for relay in relay_names
            ]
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
        self._deliver(self.oracle.open_frame())
        if self.oracle.awaited:  # with nothing lost or slow, only a message that was dropped as unusable
            silent = ", ".join(self.oracle.names[agent] for agent in sorted(self.oracle.awaited))
            raise RunError(f"frame {self.oracle.frame}: no usable transmission from {silent}")
        return self.oracle.close_frame()

    def _deliver(self, first: Outbox) -> None:
        queue = deque([(ORACLE, first)])
        while queue:
            sender, outbox = queue.popleft()
            for receiver, message in outbox:
                if self._tap:
                    self._tap(sender, receiver, message)
                if answers := self._nodes[receiver].handle(sender, message):
                    queue.append((receiver, answers))


def run_in_process(
    scenario: Scenario,
    plugins: Plugins | None = None,
    *,
    folder: Path | None = None,
    trace: bool = False,
    progress: Progress | None = None,
    interruption: Interruption | None = None,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Run a scenario into a claimed folder, or into none. Returns the summary and the columns of users.csv.

    A failure or an interruption is reported in the summary's `status` and `error`, not raised.
    """
    cell = Cell(scenario, plugins)
    recorder = Recorder(cell.oracle, folder, engine="inprocess", trace=trace, progress=progress)
    interruption = interruption or Interruption()
    try:
        cell.start()
        while cell.oracle.frame < scenario.run.frames and not interruption.reason:
            opened_s = time.monotonic()
            recorder.add_frame(cell.step(), opened_s, time.monotonic())
    except RunError as error:
        summary = recorder.finish("failed", str(error))
    else:
        done = cell.oracle.frame == scenario.run.frames
        summary = recorder.finish("complete") if done else recorder.finish("interrupted", interruption.reason)
    return summary, cell.oracle.ledger.users()
