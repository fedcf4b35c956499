"""Follows a page of the manual as a reader would, but with short runs.

- A code block is saved as a file if the paragraph before it ends with the file's name, as in "Save this as `a.py`:".
- Every other Python block is run. The blocks of one page share their variables.
- In a shell block, the commands `cogrelay` and `python` are run. Other programs, such as `make` and `docker`, have
  their own tests. A block that imports Sionna is left out, because Sionna is not a dependency.

A warning that only a long run gives, such as one about queues that keep growing, is not seen.
"""

import contextlib
import io
import logging
import re
import runpy
import shlex
import shutil
import sys
from itertools import groupby
from pathlib import Path

import click
import numpy as np
from click.testing import CliRunner

from cogrelay.reproduction import cases
from cogrelay.runs import engine
from cogrelay.sweeps.workers import CallingProcess
from launcher.cli import cli
from tests import support

FRAMES = 20
QUOTED_WORDS = 5
_BLOCK = re.compile(r"(?:`([\w./-]+\.\w+)`[:.]\n\n)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_FILE_LANGUAGES = {".py": {"python"}, ".toml": {"toml"}, ".csv": {"csv", "text", ""}}


def commands_in(block):
    """The `cogrelay` and `python` commands of a shell block, as lists of words, without `sudo` or a path."""
    for line in block.replace("\\\n", " ").splitlines():
        for _, part in groupby(shlex.split(line, comments=True), key=lambda word: word in ("&&", "&", "|")):
            words = list(part)
            program, *arguments = words[1:] if words[0] == "sudo" else words
            if Path(program).name in ("cogrelay", "python"):
                yield [Path(program).name, *arguments]


def needs_root(page):
    shell_blocks = (code for _, language, code in _BLOCK.findall(page) if language == "sh")
    return any(words[1] == "live" for code in shell_blocks for words in commands_in(code))


def is_mentioned(warning, page):
    """Whether a paragraph that speaks of a warning quotes some consecutive words of this one."""

    def phrases(text):
        words = re.findall(r"\w+", text.lower())
        return {tuple(words[start : start + QUOTED_WORDS]) for start in range(len(words) - QUOTED_WORDS + 1)}

    return any(phrases(warning) & phrases(text) for text in page.split("\n\n") if "warn" in text.lower())


def add_readers_files(folder):
    """The examples, and the files that the manual expects readers to have of their own."""
    shutil.copytree(support.ROOT / "examples", folder / "examples")
    for name in ("cell.toml", "scenario.toml"):
        (folder / name).write_text("[cell]\nrelays = 2\n")
    random = np.random.default_rng(0)
    np.save(folder / "fading.npy", random.normal(0.0, 0.5**0.5, (2000, 4, 46, 2)) @ [1, 1j])
    levels_db = random.normal(-30.0, 0.5, (60, 40)) + 20.0 * (random.random((60, 4)) < 0.3).repeat(10, axis=1)
    rows = (
        f"2024-01-01, 12:00:{second:02}, 890000000, 900000000, 250000, 16, {', '.join(f'{db:.2f}' for db in row)}\n"
        for second, row in enumerate(levels_db)
    )
    (folder / "scan.csv").write_text("".join(rows))  # in the format of rtl_power


def shorten_runs(monkeypatch):
    """Make all runs short, and keep sweeps in this process.

    A run is shortened only when it starts. So the warnings about its scenario are those of the full length.
    """
    init_cell = engine.Cell.__init__

    def init_short_cell(cell, scenario, *arguments, **options):
        init_cell(cell, scenario.replace({"run.frames": min(scenario.run.frames, FRAMES)}), *arguments, **options)

    monkeypatch.setattr(engine.Cell, "__init__", init_short_cell)
    monkeypatch.setattr("cogrelay.sweeps.local.LocalWorkers", lambda _: CallingProcess())
    for effort in ("FULL", "QUICK"):
        monkeypatch.setattr(cases, effort, cases.Effort(frames=FRAMES // 2, drops=2))


def _cheaper(command, options):
    """The arguments to add to a command, so that it does less. The last value of a repeated option counts."""
    if command == "run":
        yield "--engine=inprocess"
    if (options.get("drops") or 0) > 2:
        yield "--drops=2"
    if command == "reproduce" and not options.get("figures"):
        yield "activity"
    if options.get("frame"):
        yield f"--frame={min(options['frame'], FRAMES - 1)}"


class Reader(logging.Handler):
    """Follows pages in the current folder. `warnings` collects pairs of a command or code block and its warning."""

    def __init__(self):
        super().__init__(logging.WARNING)
        self.warnings = []
        self._step = ""
        self._variables = {"__name__": "__main__"}

    def emit(self, record):
        self.warnings.append((self._step, record.getMessage()))

    def follow(self, page):
        for name, language, code in _BLOCK.findall(page):
            if language in _FILE_LANGUAGES.get(Path(name).suffix, ()):
                Path(name).write_text(code, encoding="utf-8")
            elif language == "python" and not re.search(r"^(from|import) sionna", code, re.MULTILINE):
                with self._running(code):
                    exec(code, self._variables)
            elif language == "sh":
                for words in commands_in(code):
                    with self._running(shlex.join(words)):
                        (self._run_script if words[0] == "python" else self._run_command)(words[1:])

    @contextlib.contextmanager
    def _running(self, step):
        """A command replaces the logger's handlers, so they are set for each step and restored after it."""
        log = logging.getLogger("cogrelay")
        handlers, level = log.handlers, log.level
        self._step, log.handlers = step, [self]
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                yield
        except Exception as error:
            error.add_note(f"in the manual's example:\n{step}")
            raise
        finally:
            log.handlers = handlers
            log.setLevel(level)

    def _run_script(self, arguments):
        if arguments[0].startswith("examples/"):
            own_arguments, sys.argv = sys.argv, arguments
            try:
                runpy.run_path(arguments[0], run_name="__main__")
            finally:
                sys.argv = own_arguments

    def _run_command(self, arguments):
        if any("runs/FOLDER" in word for word in arguments):
            newest = max(Path("runs").iterdir(), key=lambda folder: folder.stat().st_mtime_ns)
            arguments = [word.replace("runs/FOLDER", str(newest)) for word in arguments]
        arguments, output_file = (arguments[:-2], arguments[-1]) if ">" in arguments else (arguments, None)
        name, options = arguments[0], self._parsed(arguments)
        if name in ("oracle", "bs", "rs") or options.get("dask"):
            return  # These wait for other hosts, so only their arguments are checked.
        if name in ("live", "verify") or options.get("realtime") or options.get("paced"):  # These need real processes.
            done = support.cogrelay(*arguments, f"--frames={FRAMES}", *["--samples=2"] * (name == "verify"))
            status, output, errors = done.returncode, done.stdout, done.stderr
        else:
            done = CliRunner().invoke(cli, [*arguments, *_cheaper(name, options)], catch_exceptions=False)
            status, output, errors = done.exit_code, done.stdout, done.stderr
        assert status == 0, output + errors
        self.warnings += [(self._step, text) for text in re.findall(r"^Warning: (.*)", errors, re.MULTILINE)]
        if output_file:
            Path(output_file).write_text(output, encoding="utf-8")

    @staticmethod
    def _parsed(arguments):
        """The command's options. Raises click's error for an unknown command or option."""
        if arguments[0].startswith("-") or "--help" in arguments:
            return {}
        name, command, rest = cli.resolve_command(click.Context(cli), list(arguments))
        return command.make_context(name, rest).params
