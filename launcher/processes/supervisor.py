"""Starts a cell's processes on this machine, restarts agents that die, and ends them all after the run."""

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

from channel_oracle.inputs.fading import export_checks
from channel_oracle.results.folder import SUMMARY, settle_summary, write_json
from channel_oracle.scenario.model import Scenario, files_of
from common.errors import RunError
from common.protocol.messages import BS, ORACLE, agent_names
from common.scheduling.scheme import SchemeSpec
from common.system.clock import awake_s
from common.system.descriptors import make_room
from common.system.interruption import STOP_SIGNALS, Interruption, catch_signals
from common.system.timeouts import AGENT_CLOSING_S, ORACLE_CLOSING_S
from common.transport.access import make_passwords
from launcher.cli import INTERRUPTED
from launcher.processes.listeners import open_listener
from launcher.processes.node import wait_for_cell_s
from launcher.processes.starter import SERVER_LOST, start_node
from launcher.terminal import log

MOST_RESTARTS = 3  # for each agent
_STOPPED = (INTERRUPTED, *(-number for number in STOP_SIGNALS))  # exit codes
_STATUS_LINE = re.compile(rb'\["(complete|failed|interrupted)", .*\]\n')  # a plug-in may have printed before it
_DESCRIPTORS_EACH = 4
_POLL_S = 0.1


def _cause(code: int) -> str:
    if code == INTERRUPTED:
        return "stopped by a signal"
    return f"killed by {signal.Signals(-code).name}" if -code in list(signal.Signals) else f"exit code {code}"


class _Supervisor:
    def __init__(
        self,
        scenario: Scenario,
        scheme: SchemeSpec,
        folder: Path,
        oracle_flags: list[str],
        plugin_files: Sequence[Path],
    ) -> None:
        self._folder, self._has_plugin = folder, scheme.is_plugin
        agents = agent_names(scenario.cell.relays)
        self._keys = make_passwords([ORACLE, *agents])
        # The launcher opens the sockets, so it knows the addresses at once, and the BS keeps its own over a restart.
        opened = {name: open_listener() for name in (ORACLE, BS)}
        self._listeners = {name: listener for name, (listener, _) in opened.items()}
        self._addresses = {name: address for name, (_, address) in opened.items()}
        for_all = [
            "--wait-s",
            str(wait_for_cell_s(scenario.cell.relays)),
            *(f"--plugin={path}" for path in plugin_files),
        ]
        for_agents = ["--oracle", self._addresses[ORACLE], *for_all]
        self._arguments = {
            ORACLE: [
                "oracle",
                "--bind",
                self._addresses[ORACLE],
                *for_all,
                *oracle_flags,
                "--",
                str(folder / "scenario.toml"),
            ],
            BS: ["bs", "--bind", self._addresses[BS], *for_agents],
            **{name: ["rs", "--name", name, "--bs", self._addresses[BS], *for_agents] for name in agents[1:]},
        }
        self._from_oracle, self._oracle_stdout = multiprocessing.Pipe(duplex=False)
        self._oracle_output = b""
        self._nodes: dict[str, BaseProcess] = {}
        self._stdin_pipes: dict[str, Connection] = {}  # a node ends when its pipe closes
        make_room(len(self._arguments), _DESCRIPTORS_EACH)
        self._restarts: Counter[str] = Counter()
        self._abandoned: set[str] = set()

    def _start(self, name: str) -> None:
        if name in self._stdin_pipes:
            self._stdin_pipes[name].close()
        stdin, self._stdin_pipes[name] = multiprocessing.Pipe(duplex=False)
        if listener := self._listeners.get(name):
            listener.setblocking(False)
        command, *arguments = self._arguments[name]
        stdout = self._oracle_stdout if name == ORACLE else None
        try:
            with stdin:
                self._nodes[name] = start_node(name, [command, "--supervised", *arguments], stdin, stdout, listener)
        except (OSError, EOFError) as error:
            raise RunError(f"cannot start {name}: {error}") from None
        with contextlib.suppress(BrokenPipeError):  # the node has died, which the main loop will notice
            os.write(self._stdin_pipes[name].fileno(), msgspec.json.encode(self._keys[name]) + b"\n")

    def _living(self) -> list[str]:
        return [name for name, node in self._nodes.items() if node.exitcode is None]

    def _poll(self) -> None:
        """Wait briefly for a node to end. Also read what the oracle prints, so that its pipe cannot fill up."""
        pipes = [] if self._from_oracle.closed else [self._from_oracle]
        if self._from_oracle in wait([*pipes, *(self._nodes[name].sentinel for name in self._living())], _POLL_S):
            self._oracle_output += (data := os.read(self._from_oracle.fileno(), 1 << 16))
            if not data:
                self._from_oracle.close()

    def _list_nodes(self) -> None:
        nodes = {
            name: {"pid": node.pid, "address": self._addresses.get(name), "restarts": self._restarts[name]}
            for name, node in self._nodes.items()
        }
        write_json(self._folder / "nodes.json", nodes)

    def _restart_dead_agents(self, interruption: Interruption) -> None:
        for name, node in self._nodes.items():
            code = node.exitcode
            if not code or name == ORACLE or name in self._abandoned:
                continue
            time.sleep(_POLL_S)  # a batch system signals each process in turn, and this one may be next
            if interruption.reason or ORACLE not in self._living() or (self._folder / SUMMARY).exists():
                return
            if self._has_plugin and code not in (*_STOPPED, -signal.SIGKILL):
                raise RunError(f"{name} crashed ({_cause(code)}) while running a plug-in; see its output above")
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
        self._oracle_stdout.close()
        self._list_nodes()
        while ORACLE in self._living() and not interruption.reason:
            self._restart_dead_agents(interruption)
            watch()
            self._poll()
        if self._nodes[ORACLE].exitcode == SERVER_LOST:
            raise RunError("the process that starts the nodes died")

    def run(self, interruption: Interruption, watch: Callable[[], None]) -> tuple[str, str | None]:
        """Supervise until the oracle ends. Returns the run's status and, unless it is complete, the reason."""
        error_text = None
        try:
            self._supervise(interruption, watch)
        except (RunError, OSError) as error:
            error_text = str(error)
        finally:
            self._end()
        line = _STATUS_LINE.search(self._oracle_output)
        status, reason = json.loads(line[0]) if line else (None, None)
        if status in ("complete", "failed"):  # the oracle ended the run by itself
            return status, reason
        if interruption.reason:
            return "interrupted", interruption.reason
        if error_text:
            return "failed", error_text
        code = self._nodes[ORACLE].exitcode or 0
        if status or code in _STOPPED:
            return "interrupted", reason or f"the oracle was {_cause(code)}"
        return "failed", f"the oracle died ({_cause(code)})"

    def _stop(self, names: list[str], limit_s: float) -> None:
        """Send SIGTERM to these nodes, and kill those that still run after `limit_s`."""
        for end in (BaseProcess.terminate, BaseProcess.kill):
            deadline_s = awake_s() + limit_s
            for name in {*names} & {*self._living()}:
                end(self._nodes[name])
            while {*names} & {*self._living()} and awake_s() < deadline_s:
                self._poll()

    def _end(self) -> None:
        """End every process, and read the oracle's status. The oracle ends first, so that it can close the results."""
        self._stop([ORACLE], ORACLE_CLOSING_S)
        self._stop(list(self._nodes), AGENT_CLOSING_S)
        for pipe in (*self._stdin_pipes.values(), self._oracle_stdout):
            pipe.close()
        for listener in self._listeners.values():
            listener.close()
        deadline_s = awake_s() + ORACLE_CLOSING_S  # if the fork server was lost, the oracle is ending only now
        while not (self._from_oracle.closed or _STATUS_LINE.search(self._oracle_output)) and awake_s() < deadline_s:
            self._poll()
        self._from_oracle.close()


def run_over_sockets(
    scenario: Scenario,
    scheme: SchemeSpec,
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
    """Run the cell, with its results in a folder from `claim_folder`. The summary's `status` says how it ended.

    Call `prepare_nodes` first. `watch` is called several times a second during the run. Give `interruption` if the
    caller already catches signals.
    """
    flags = ["--trace"] * trace + ["--realtime"] * realtime + ["--paced"] * paced + [*oracle_flags]
    if fading_file := files_of(scenario).get("radio.fading"):  # so that the oracle does not scan it again
        flags.append(f"--fading-checks={export_checks(fading_file)}")
    with catch_signals(interruption) as interruption:
        status, error = _Supervisor(scenario, scheme, folder, flags, plugin_files).run(interruption, watch)
        return settle_summary(folder, scenario.scheduler.scheme, status, error)
