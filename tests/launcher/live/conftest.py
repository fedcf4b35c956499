"""Live cells in the background, and programs inside their namespaces. Every one is ended afterwards."""

import os
import signal
import subprocess

import pytest

from tests.conftest import Launched
from tests.support import COMMAND, read_json, wait_until


class LiveCell(Launched):
    def __init__(self, folder, arguments):
        self.folder, self._log, self.programs = folder, folder.with_suffix(".log"), []
        with self._log.open("w") as log:
            command = [*COMMAND, "live", "--out", str(folder), *map(str, arguments)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)

    def wait(self):
        wait_until(lambda: (self.folder / "live.json").exists() or self.process.poll() is not None, "live.json", 240)
        described = read_json(self.folder / "live.json")
        self.ends = {"core": described["core"]} | {int(user): end for user, end in described["mobiles"].items()}
        return self

    @property
    def namespaces(self):
        return {end["namespace"] for end in self.ends.values()}

    def address(self, end):
        return self.ends[end]["address"]

    def start(self, end, *command):
        inside = ["ip", "netns", "exec", self.ends[end]["namespace"], *map(str, command)]
        self.programs.append(subprocess.Popen(inside, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True))
        return self.programs[-1]

    def run(self, end, *command):
        return output_of(self.start(end, *command))

    def close(self):
        for program in self.programs:
            with program:
                program.kill()
        if self.process.poll() is None:
            os.kill(self.process.pid, signal.SIGCONT)
            self.process.terminate()
        self.process.wait(60)
        print(self.output)


def output_of(program):
    output, _ = program.communicate(timeout=200)
    assert program.returncode == 0, output
    return output


@pytest.fixture
def live(tmp_path):
    """Starts `cogrelay live`. Call `wait` on what it returns."""
    cells = []

    def start(*arguments):
        cells.append(LiveCell(tmp_path / f"live{len(cells)}", arguments))
        return cells[-1]

    yield start
    for cell in cells:
        cell.close()
