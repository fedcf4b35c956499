import contextlib
import logging
import os
import signal
import subprocess

import pytest
from hypothesis import HealthCheck, settings

import cogrelay.runs.engine  # noqa: F401 (registers the kernels)
from common.compiler.kernels import load_kernels
from common.system.timeouts import SCALE_VARIABLE
from tests.nodes import Nodes
from tests.support import COMMAND, is_running, read_json, wait_for_frames

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The launcher's tests are the longest. They go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: not item.nodeid.startswith("tests/launcher/"))


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    load_kernels()


@pytest.fixture(autouse=True)
def restored_logger():
    """A command that runs in this process sets up the logger. That must not affect the next test."""
    log = logging.getLogger("cogrelay")
    handlers, level = list(log.handlers), log.level
    yield
    log.handlers = handlers
    log.setLevel(level)


@pytest.fixture
def short_timeouts(monkeypatch):
    """Nodes that the test starts as commands have half the usual timeouts, so a dead link is noticed in 1.5 s."""
    monkeypatch.setenv(SCALE_VARIABLE, "0.5")


@pytest.fixture
def nodes(xprocess, tmp_path):
    """Starts single nodes with pytest-xprocess, and ends them afterwards."""
    started = Nodes(xprocess, tmp_path)
    try:
        yield started
    finally:
        started.close()


class Launched:
    """A `cogrelay run` in the background."""

    def __init__(self, folder, arguments):
        self.folder = folder
        self._log = folder.with_suffix(".log")
        with self._log.open("w") as log:
            command = [*COMMAND, "run", "--out", str(folder), *map(str, arguments)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)

    @property
    def output(self):
        return self._log.read_text()

    def pids(self):
        return {name: node["pid"] for name, node in read_json(self.folder / "nodes.json").items()}

    def interrupt(self):
        """Press Ctrl-C, and return the summary."""
        os.killpg(self.process.pid, signal.SIGINT)
        assert self.process.wait(30) == 130, self.output
        return read_json(self.folder / "summary.json")


@pytest.fixture
def launch(tmp_path):
    """Starts the launcher, and returns once frames are flowing."""
    runs = []

    def start(*arguments):
        runs.append(Launched(tmp_path / f"run{len(runs)}", arguments))
        wait_for_frames(runs[-1].folder, 20)
        return runs[-1]

    yield start
    for run in runs:
        print(run.output)
        if run.process.poll() is None:
            pids = run.pids().values() if (run.folder / "nodes.json").exists() else ()
            run.process.kill()
            for pid in filter(is_running, pids):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        run.process.wait()
