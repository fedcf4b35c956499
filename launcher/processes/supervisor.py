"""Starts a cell's processes on loopback, restarts agents that die, and leaves none behind."""

import contextlib
import json
import os
import signal
import socket
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from channel_oracle.results.folder import SUMMARY, settle_summary, write_json
from channel_oracle.scenario.model import Scenario
from common.errors import RunError
from common.protocol.messages import BS, ORACLE, agent_names
from common.scheduling.scheme import Declaration
from common.system.clock import awake_s
from common.system.interruption import Interruption, catch_signals
from common.transport.access import make_keys
from launcher.cli import INTERRUPTED
from launcher.processes.fork_server import ForkServer
from launcher.processes.node import wait_for_cell_s
from launcher.terminal import log

MOST_RESTARTS = 3  # for each agent
_ENDED_FROM_OUTSIDE = (-signal.SIGKILL, -signal.SIGTERM, -signal.SIGINT, INTERRUPTED)
_POLL_S = 0.1
_ORACLE_CLOSING_S = 6.0
_AGENT_CLOSING_S = 1.0


def _cause(code: int) -> str:
    if code == INTERRUPTED:
        return "stopped by a signal"
    return f"killed by {signal.Signals(-code).name}" if -code in list(signal.Signals) else f"exit code {code}"


class _Supervisor:
    def __init__(
        self,
        scenario: Scenario,
        scheme: Declaration,
        folder: Path,
        oracle_flags: list[str],
        plugin_files: Sequence[Path],
    ) -> None:
        self._folder, self._has_plugin = folder, scheme.is_plugin
        agents = agent_names(scenario.cell.relays)
        self._keys = make_keys([ORACLE, *agents])
        # Bound here, the ports are known at once, and the BS's stays reserved while it restarts.
        self._listeners = {name: socket.create_server(("127.0.0.1", 0), backlog=256) for name in (ORACLE, BS)}
        self._addresses = {name: f"tcp://127.0.0.1:{each.getsockname()[1]}" for name, each in self._listeners.items()}
        everyones = [
            "--wait-s",
            str(wait_for_cell_s(scenario.cell.relays)),
            *(f"--plugin={path}" for path in plugin_files),
        ]
        shared = ["--oracle", self._addresses[ORACLE], *everyones]
        self._arguments = {
            ORACLE: [
                "oracle",
                "--bind",
                self._addresses[ORACLE],
                *everyones,
                *oracle_flags,
                "--",
                str(folder / "scenario.toml"),
            ],
            BS: ["bs", "--bind", self._addresses[BS], *shared],
            **{name: ["rs", "--name", name, "--bs", self._addresses[BS], *shared] for name in agents[1:]},
        }
        self._ear, self._last_words = socket.socketpair()  # the oracle's standard output
        self._fork_server = ForkServer()
        self._pids: dict[str, int] = {}
        self._lifelines: dict[str, int] = {}  # a node ends when its pipe closes
        self._restarts: Counter[str] = Counter()
        self._abandoned: set[str] = set()

    def _start(self, name: str) -> None:
        if name in self._lifelines:
            os.close(self._lifelines[name])
        orders, self._lifelines[name] = os.pipe()
        os.write(self._lifelines[name], msgspec.json.encode(self._keys[name]) + b"\n")
        descriptors = [orders, self._last_words.fileno() if name == ORACLE else 2]
        if name in self._listeners:
            self._listeners[name].setblocking(False)
            descriptors.append(self._listeners[name].fileno())
        command, *arguments = self._arguments[name]
        try:
            self._pids[name] = self._fork_server.spawn(name, [command, "--supervised", *arguments], descriptors)
        finally:
            os.close(orders)

    def _exit_code(self, name: str) -> int | None:
        return self._fork_server.exit_codes.get(self._pids[name])

    def _list_nodes(self) -> None:
        nodes = {
            name: {"pid": pid, "address": self._addresses.get(name), "restarts": self._restarts[name]}
            for name, pid in self._pids.items()
        }
        write_json(self._folder / "nodes.json", nodes)

    def _revive(self) -> None:
        for name in self._pids:
            code = self._exit_code(name)
            if not code or name == ORACLE or name in self._abandoned or (self._folder / SUMMARY).exists():
                continue
            if self._has_plugin and code not in _ENDED_FROM_OUTSIDE:
                raise RunError(f"{name} crashed ({_cause(code)}) while running a plug-in; its last words are above")
            if self._restarts[name] < MOST_RESTARTS:
                log.warning("%s died (%s); restarting it", name, _cause(code))
                self._restarts[name] += 1
                self._start(name)
                self._list_nodes()
            elif name == BS:
                raise RunError(f"the bs died again ({_cause(code)}) after {MOST_RESTARTS} restarts")
            else:
                log.warning("%s died again (%s) after %d restarts, and stays down", name, _cause(code), MOST_RESTARTS)
                self._abandoned.add(name)

    def _supervise(self, interruption: Interruption) -> None:
        while not self._fork_server.ready:
            self._fork_server.listen()
            if interruption.reason:
                return
        log.info("Starting an oracle, a base station and %d relays on loopback.", len(self._arguments) - 2)
        for name in self._arguments:
            self._start(name)
        self._listeners[ORACLE].close()
        self._list_nodes()
        while self._exit_code(ORACLE) is None and not interruption.reason:
            self._revive()
            self._fork_server.listen(_POLL_S)

    def run(self, interruption: Interruption) -> tuple[str, str | None]:
        """Supervise until the oracle ends. Returns the run's status and, unless it is complete, the reason."""
        trouble = None
        try:
            self._supervise(interruption)
        except (RunError, OSError) as error:
            trouble = str(error)
        finally:
            said = self._end()
        status, reason = json.loads(said) if said else (None, None)
        if status in ("complete", "failed"):  # the oracle ended the run by itself
            return status, reason
        if trouble:
            return "failed", trouble
        if interruption.reason or status:
            return "interrupted", interruption.reason or reason
        return "failed", f"the oracle died ({_cause(self._exit_code(ORACLE) or 0)})"

    def _stop(self, names: list[str], patience_s: float) -> None:
        """Ask these nodes to end, and kill those that have not in time."""
        for number in (signal.SIGTERM, signal.SIGKILL):
            deadline_s = awake_s() + patience_s
            for name in names:
                if self._exit_code(name) is None:
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(self._pids[name], number)
            while any(self._exit_code(name) is None for name in names) and awake_s() < deadline_s:
                try:
                    self._fork_server.listen()
                except RunError:  # nobody is left to report their ends
                    time.sleep(_AGENT_CLOSING_S)
                    break

    def _end(self) -> bytes:
        """End every process, the oracle first so that it can close the results. Returns its last words."""
        self._stop([ORACLE] if ORACLE in self._pids else [], _ORACLE_CLOSING_S)
        self._stop(list(self._pids), _AGENT_CLOSING_S)
        self._fork_server.close()
        for descriptor in self._lifelines.values():
            os.close(descriptor)
        said = b""
        with contextlib.suppress(BlockingIOError):
            said = self._ear.recv(1 << 20, socket.MSG_DONTWAIT)
        for each in (*self._listeners.values(), self._ear, self._last_words):
            each.close()
        return said


def run_over_sockets(
    scenario: Scenario,
    scheme: Declaration,
    folder: Path,
    plugin_files: Sequence[Path] = (),
    *,
    trace: bool = False,
    realtime: bool = False,
) -> dict[str, Any]:
    """Run the cell into a claimed folder, and return the summary, whose `status` says how it ended."""
    flags = ["--trace"] * trace + ["--realtime"] * realtime
    with catch_signals() as interruption:
        status, error = _Supervisor(scenario, scheme, folder, flags, plugin_files).run(interruption)
        return settle_summary(folder, scenario.scheduler.scheme, status, error)
