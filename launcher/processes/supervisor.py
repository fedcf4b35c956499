"""Starts a cell's processes on this machine, restarts agents that die, and leaves none behind."""

import contextlib
import json
import multiprocessing
import os
import re
import signal
import time
from collections import Counter
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import msgspec

from channel_oracle.results.folder import SUMMARY, settle_summary, write_json
from channel_oracle.scenario.model import Scenario
from common.errors import RunError
from common.protocol.messages import BS, ORACLE, agent_names
from common.scheduling.scheme import Declaration
from common.system.clock import awake_s
from common.system.descriptors import make_room
from common.system.interruption import STOP_SIGNALS, Interruption, catch_signals
from common.transport.access import make_passwords
from launcher.cli import INTERRUPTED
from launcher.processes.listeners import open_listener
from launcher.processes.node import wait_for_cell_s
from launcher.processes.starter import SERVER_LOST, start_node
from launcher.terminal import log

MOST_RESTARTS = 3  # for each agent
_STOPPED = (INTERRUPTED, *(-number for number in STOP_SIGNALS))  # exit codes
_VERDICT = re.compile(rb'\["(complete|failed|interrupted)", .*\]\n')  # a plug-in may have printed before it
_DESCRIPTORS_EACH = 4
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
        self._keys = make_passwords([ORACLE, *agents])
        # Bound here, the addresses are known at once, and the BS's stays reserved while it restarts.
        opened = {name: open_listener() for name in (ORACLE, BS)}
        self._listeners = {name: listener for name, (listener, _) in opened.items()}
        self._addresses = {name: address for name, (_, address) in opened.items()}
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
        self._ear, self._last_words = multiprocessing.Pipe(duplex=False)  # the oracle's standard output
        self._heard = b""
        self._nodes: dict[str, BaseProcess] = {}
        self._lifelines: dict[str, Connection] = {}  # a node ends when its pipe closes
        make_room(len(self._arguments), _DESCRIPTORS_EACH)
        self._restarts: Counter[str] = Counter()
        self._abandoned: set[str] = set()

    def _start(self, name: str) -> None:
        if name in self._lifelines:
            self._lifelines[name].close()
        orders, self._lifelines[name] = multiprocessing.Pipe(duplex=False)
        if listener := self._listeners.get(name):
            listener.setblocking(False)
        command, *arguments = self._arguments[name]
        stdout = self._last_words if name == ORACLE else None
        try:
            with orders:
                self._nodes[name] = start_node(name, [command, "--supervised", *arguments], orders, stdout, listener)
        except (OSError, EOFError) as error:
            raise RunError(f"cannot start {name}: {error}") from None
        with contextlib.suppress(BrokenPipeError):  # its death is noticed like any other
            os.write(self._lifelines[name].fileno(), msgspec.json.encode(self._keys[name]) + b"\n")

    def _living(self) -> list[str]:
        return [name for name, node in self._nodes.items() if node.exitcode is None]

    def _listen(self) -> None:
        """Wait a moment for a node to end. Take in what the oracle prints, which may be more than a pipe holds."""
        ears = [] if self._ear.closed else [self._ear]
        if self._ear in wait([*ears, *(self._nodes[name].sentinel for name in self._living())], _POLL_S):
            self._heard += (words := os.read(self._ear.fileno(), 1 << 16))
            if not words:
                self._ear.close()

    def _list_nodes(self) -> None:
        nodes = {
            name: {"pid": node.pid, "address": self._addresses.get(name), "restarts": self._restarts[name]}
            for name, node in self._nodes.items()
        }
        write_json(self._folder / "nodes.json", nodes)

    def _revive(self, interruption: Interruption) -> None:
        for name, node in self._nodes.items():
            code = node.exitcode
            if not code or name == ORACLE or name in self._abandoned:
                continue
            time.sleep(_POLL_S)  # a batch system signals every process in turn, and ours may be about to come
            if interruption.reason or ORACLE not in self._living() or (self._folder / SUMMARY).exists():
                return
            if self._has_plugin and code not in (*_STOPPED, -signal.SIGKILL):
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

    def _supervise(self, interruption: Interruption, watch: Callable[[], None]) -> None:
        log.info("Starting an oracle, a base station and %d relays on this machine.", len(self._arguments) - 2)
        for name in self._arguments:
            self._start(name)
        self._listeners[ORACLE].close()
        self._last_words.close()
        self._list_nodes()
        while ORACLE in self._living() and not interruption.reason:
            self._revive(interruption)
            watch()
            self._listen()
        if self._nodes[ORACLE].exitcode == SERVER_LOST:
            raise RunError("the process that starts the nodes died")

    def run(self, interruption: Interruption, watch: Callable[[], None]) -> tuple[str, str | None]:
        """Supervise until the oracle ends. Returns the run's status and, unless it is complete, the reason."""
        trouble = None
        try:
            self._supervise(interruption, watch)
        except (RunError, OSError) as error:
            trouble = str(error)
        finally:
            self._end()
        said = _VERDICT.search(self._heard)
        status, reason = json.loads(said[0]) if said else (None, None)
        if status in ("complete", "failed"):  # the oracle ended the run by itself
            return status, reason
        if interruption.reason:
            return "interrupted", interruption.reason
        if trouble:
            return "failed", trouble
        code = self._nodes[ORACLE].exitcode or 0
        if status or code in _STOPPED:
            return "interrupted", reason or f"the oracle was {_cause(code)}"
        return "failed", f"the oracle died ({_cause(code)})"

    def _stop(self, names: list[str], patience_s: float) -> None:
        """Ask these nodes to end, and kill those that have not in time."""
        for end in (BaseProcess.terminate, BaseProcess.kill):
            deadline_s = awake_s() + patience_s
            for name in {*names} & {*self._living()}:
                end(self._nodes[name])
            while {*names} & {*self._living()} and awake_s() < deadline_s:
                self._listen()

    def _end(self) -> None:
        """End every process, the oracle first so that it can close the results, and hear its last words."""
        self._stop([ORACLE], _ORACLE_CLOSING_S)
        self._stop(list(self._nodes), _AGENT_CLOSING_S)
        for pipe in (*self._lifelines.values(), self._last_words):
            pipe.close()
        for listener in self._listeners.values():
            listener.close()
        deadline_s = awake_s() + _ORACLE_CLOSING_S  # if the fork server was lost, the oracle is ending only now
        while not (self._ear.closed or _VERDICT.search(self._heard)) and awake_s() < deadline_s:
            self._listen()
        self._ear.close()


def run_over_sockets(
    scenario: Scenario,
    scheme: Declaration,
    folder: Path,
    plugin_files: Sequence[Path] = (),
    *,
    trace: bool = False,
    realtime: bool = False,
    paced: bool = False,
    oracle_flags: Sequence[str] = (),
    watch: Callable[[], None] = lambda: None,
    interruption: Interruption | None = None,
) -> dict[str, Any]:
    """Run the cell into a claimed folder, and return the summary, whose `status` says how it ended.

    Call `prepare_nodes` first. `watch` is called several times a second meanwhile. Give `interruption` if signals are
    being caught already.
    """
    flags = ["--trace"] * trace + ["--realtime"] * realtime + ["--paced"] * paced + [*oracle_flags]
    with catch_signals(interruption) as interruption:
        status, error = _Supervisor(scenario, scheme, folder, flags, plugin_files).run(interruption, watch)
        return settle_summary(folder, scenario.scheduler.scheme, status, error)
