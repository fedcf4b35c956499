"""Starts a cell's processes on loopback, restarts agents that die, and leaves none behind."""

import contextlib
import json
import signal
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from common.errors import RunError
from common.interruption import Interruption, catch_signals
from common.kernel_cache import is_compiled
from common.messages import BS, ORACLE, agent_names
from common.run_folder import SUMMARY, settle_summary, write_json
from common.scenario import Scenario
from common.transport.access import make_keys
from launcher.node import WAIT_S, Orders
from launcher.terminal import log

MOST_RESTARTS = 3  # for each agent
_POLL_S = 0.02
_ORACLE_CLOSING_S = 6.0
_AGENT_CLOSING_S = 1.0


def compile_kernels() -> None:
    """Fill the cache if it is cold, so that the nodes only have to read it."""
    if not is_compiled():
        import common.solver  # noqa: F401 (registers kernels; numba is imported only on this path)
        from common.kernels.jit import load_kernels

        load_kernels()


def _cause(code: int) -> str:
    return f"killed by {signal.Signals(-code).name}" if -code in list(signal.Signals) else f"exit code {code}"


class _Supervisor:
    def __init__(self, scenario: Scenario, folder: Path, oracle_flags: list[str], plugin_files: Sequence[Path]) -> None:
        self._folder = folder
        agents = agent_names(scenario.cell.relays)
        self._keys = make_keys([ORACLE, *agents])
        # Bound here, the ports are known at once, and the BS's stays reserved while it restarts.
        self._listeners = {name: socket.create_server(("127.0.0.1", 0), backlog=256) for name in (ORACLE, BS)}
        self._addresses = {name: f"tcp://127.0.0.1:{each.getsockname()[1]}" for name, each in self._listeners.items()}
        wait = ["--wait-s", str(WAIT_S + 2 * max(len(agents) - 7, 0))]
        shared = ["--oracle", self._addresses[ORACLE], *wait, *(f"--plugin={path}" for path in plugin_files)]
        self._arguments = {
            ORACLE: [
                "oracle",
                "--bind",
                self._addresses[ORACLE],
                *wait,
                *oracle_flags,
                "--",
                str(folder / "scenario.toml"),
            ],
            BS: ["bs", "--bind", self._addresses[BS], *shared],
            **{name: ["rs", "--name", name, "--bs", self._addresses[BS], *shared] for name in agents[1:]},
        }
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._restarts: Counter[str] = Counter()
        self._abandoned: set[str] = set()

    def _start(self, name: str) -> None:
        descriptors = []
        if name in self._listeners:
            self._listeners[name].setblocking(False)
            descriptors.append(self._listeners[name].fileno())
        command, *arguments = self._arguments[name]
        if name in self._processes:
            _close_pipes(self._processes[name])
        # -P keeps the working folder off the import path. A process group of its own keeps Ctrl-C from the node.
        self._processes[name] = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "launcher", command, "--supervised", *arguments],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE if name == ORACLE else None,
            pass_fds=descriptors,
            process_group=0,
        )
        assert process.stdin is not None
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(msgspec.json.encode(Orders(self._keys[name], next(iter(descriptors), None))) + b"\n")

    def _list_nodes(self) -> None:
        nodes = {
            name: {"pid": process.pid, "address": self._addresses.get(name), "restarts": self._restarts[name]}
            for name, process in self._processes.items()
        }
        write_json(self._folder / "nodes.json", nodes)

    def _revive(self) -> None:
        for name, process in list(self._processes.items()):
            if name == ORACLE or name in self._abandoned or not process.poll() or (self._folder / SUMMARY).exists():
                continue
            cause = _cause(process.returncode)
            if self._restarts[name] < MOST_RESTARTS:
                log.warning("%s died (%s); restarting it", name, cause)
                self._restarts[name] += 1
                self._start(name)
                self._list_nodes()
            elif name == BS:
                raise RunError(f"the bs died again ({cause}) after {MOST_RESTARTS} restarts")
            else:
                log.warning("%s died again (%s) after %d restarts, and stays down", name, cause, MOST_RESTARTS)
                self._abandoned.add(name)

    def run(self, interruption: Interruption) -> tuple[str, str | None]:
        """Supervise until the oracle ends. Returns the run's status and, unless it is complete, the reason."""
        verdict = None
        try:
            for name in self._arguments:
                self._start(name)
            self._listeners[ORACLE].close()
            self._list_nodes()
            while self._processes[ORACLE].poll() is None and not interruption.reason:
                self._revive()
                time.sleep(_POLL_S)
        except (RunError, OSError) as error:
            verdict = ("failed", str(error))
        finally:
            said = self._end()
        status, reason = json.loads(said) if said else (None, None)
        if status in ("complete", "failed"):  # the oracle ended the run by itself
            return status, reason
        if verdict:
            return verdict
        if interruption.reason or status:
            return "interrupted", interruption.reason or reason
        return "failed", f"the oracle died ({_cause(self._processes[ORACLE].returncode)})"

    def _end(self) -> bytes:
        """End every process, the oracle first so that it can close the results. Returns its last words."""
        oracle = self._processes.get(ORACLE)
        said = b""
        if oracle:
            oracle.terminate()
            _reap(oracle, time.monotonic() + _ORACLE_CLOSING_S)
            said = oracle.stdout.read() if oracle.stdout else b""
        for process in self._processes.values():
            process.terminate()
        deadline_s = time.monotonic() + _AGENT_CLOSING_S
        for process in self._processes.values():
            _reap(process, deadline_s)
            _close_pipes(process)
        for listener in self._listeners.values():
            listener.close()
        return said


def _reap(process: subprocess.Popen[bytes], deadline_s: float) -> None:
    try:
        process.wait(max(deadline_s - time.monotonic(), 0.0))
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _close_pipes(process: subprocess.Popen[bytes]) -> None:
    for pipe in (process.stdin, process.stdout):
        if pipe:
            pipe.close()


def run_over_sockets(
    scenario: Scenario, folder: Path, plugin_files: Sequence[Path] = (), *, trace: bool = False, realtime: bool = False
) -> dict[str, Any]:
    """Run the cell into a claimed folder, and return the summary, whose `status` says how it ended."""
    flags = ["--trace"] * trace + ["--realtime"] * realtime
    log.info("Starting an oracle, a base station and %d relays on loopback.", scenario.cell.relays)
    with catch_signals() as interruption:
        status, error = _Supervisor(scenario, folder, flags, plugin_files).run(interruption)
        return settle_summary(folder, scenario.scheduler.scheme, status, error)
