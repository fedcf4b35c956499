"""The command, as a user meets it."""

import os
import pty
import subprocess
import sys

import pytest
from click.testing import CliRunner

from cogrelay import InputError, __version__, load_result, load_scenario
from cogrelay.runs.engine import run_in_process
from launcher.cli import COMMANDS, cli
from tests.support import COMMAND, ENDLESS, ROOT, cogrelay, is_running, read_json


def test_version_and_help():
    assert CliRunner().invoke(cli, ["--version"]).stdout == f"cogrelay {__version__}\n"
    listed = cogrelay("--help").stdout.partition("Commands:")[2]
    assert [line.split()[0] for line in listed.strip().splitlines()] == list(COMMANDS)


def test_init_then_run_prints_the_table_beside_a_users_own_common_py(tmp_path):
    (tmp_path / "common.py").write_text("raise SystemExit('the wrong common')")
    assert cogrelay("init", cwd=tmp_path).returncode == 0
    assert cogrelay("init", cwd=tmp_path).returncode == 2
    done = cogrelay("run", "scenario.toml", "--frames=50", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    [folder] = (tmp_path / "runs").iterdir()
    summary = read_json(folder / "summary.json")
    assert f"{summary['goodput_total_mbps']:.4g} Mbit/s" in done.stdout
    labels = (
        "inner",
        "outer",
        "Sum of log",
        "Jain",
        "5th",
        "ε = 0.05",
        "Collisions",
        "limit 1",
        "dropped",
        "Control bytes",
    )
    assert [label for label in (*labels, f"runs/{folder.name}") if label not in done.stdout] == []
    assert "50 of 50 frames" in done.stderr
    assert "\x1b" not in done.stdout + done.stderr
    pids = [node["pid"] for node in read_json(folder / "nodes.json").values()]
    assert len(set(pids)) == 8
    assert not any(map(is_running, pids))


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    screen, terminal = pty.openpty()
    command = [*COMMAND, "run", "--frames=50", "--set=cell.relays=1"]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=terminal, stderr=terminal, env={**os.environ, "TERM": "xterm"}
    ) as run:
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # how Linux ends a terminal's output
            os.close(screen)
    assert run.returncode == 0
    assert "━" in shown.decode()
    assert "of 50 frames" not in shown.decode()


@pytest.fixture
def run_here(tmp_path, monkeypatch):
    """`cogrelay run` in this process, which is much quicker for input that is refused before any node starts."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("launcher.commands.run.start_method", lambda: "spawn")
    monkeypatch.setattr("launcher.processes.compiling.start_method", lambda: "spawn")
    return lambda *arguments: CliRunner().invoke(cli, ["run", *map(str, arguments)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "primary.activity=30"], "primary.activity = 30: wanted a probability from 0 to 1"),
        (["--set", "activity"], "wanted TABLE.KEY=VALUE"),
        (["--frames", "many"], 'run.frames = "many": wanted a whole number'),
        (["--scheme", "decentralised"], "Did you mean decentralized?"),
        (["--scheme", "centralized"], "--engine inprocess"),
        (["--engine", "inprocess", "--realtime"], "--realtime needs --engine sockets"),
        (["primary.activity=0.5"], "write --set primary.activity=0.5"),
        (["users.csv"], "--set cell.users=FILE"),
        (["missing.toml"], "missing.toml"),
        (["--plugin", "missing.py"], "missing.py"),
    ],
)
def test_bad_input_gets_one_message_and_no_folder(arguments, message, run_here, tmp_path):
    done = run_here(*arguments)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_run_never_overwrites(run_here, tmp_path):
    (tmp_path / "precious.txt").write_text("mine")
    for out in (tmp_path, tmp_path / "precious.txt"):
        assert run_here("--out", out).exit_code == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("precious.txt", "mine")]


@pytest.mark.slow
def test_two_runs_at_once_do_not_collide(tmp_path):
    command = [*COMMAND, "run", "--frames=200", "--set=cell.relays=2"]
    runs = [
        subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for _ in range(2)
    ]
    assert [run.wait(120) for run in runs] == [0, 0]
    first, second = (read_json(folder / "summary.json") for folder in (tmp_path / "runs").iterdir())
    assert first["digest"] == second["digest"]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sockets", "inprocess"])
def test_ctrl_c_stops_every_node_and_keeps_the_frames_done(engine, launch):
    run = launch("--engine", engine, "--frames", ENDLESS, "--trace")
    summary, result = run.interrupt(), load_result(run.folder)
    assert summary["status"] == "interrupted"
    assert summary["frames"] == len(result.frames["frame"]) == len(list(result.trace())) - 1
    assert result.users["goodput"].sum() == pytest.approx(result.frames["goodput_total"].mean())
    assert "Traceback" not in run.output
    assert engine == "inprocess" or not any(map(is_running, run.pids().values()))


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_the_examples_run_over_sockets_as_in_one_process(example, tmp_path):
    frames = 510 if example.stem in ("lost_relay", "site", "valley") else 220  # past their events or their warm-up
    done = cogrelay("run", example, "--frames", frames, "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    harms_a_primary_user = example.stem == "microphone"  # that warning is the example's result
    assert done.stderr.count("Warning") == harms_a_primary_user
    assert ('"Microphone"' in done.stderr) == harms_a_primary_user
    twin, _ = run_in_process(load_scenario(example, {"run.frames": frames}))
    assert read_json(tmp_path / "run" / "summary.json")["digest"] == twin["digest"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modules", "unused"),
    [
        ("launcher.commands.rs, rs_agent.process, cogrelay.schemes.plugins", "channel_oracle scipy.special asyncio"),
        ("launcher.commands.bs, bs_agent.process, cogrelay.schemes.plugins", "channel_oracle scipy.special"),
        ("launcher.commands.oracle, channel_oracle.process", "bs_agent rs_agent scipy.stats"),
        ("launcher.commands.run", "numba scipy"),
    ],
)
def test_a_process_imports_only_what_it_uses(modules, unused):
    script = f"import sys, launcher.cli, {modules}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-P", "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert {*unused.split(), "cvxpy", "matplotlib", "distributed", "rich"}.isdisjoint(loaded)


@pytest.mark.slow
def test_the_papers_cell_loads_no_kernels_that_only_other_cells_need():
    script = "import sys, cogrelay as c; c.simulate(c.Scenario().replace({'run.frames': 1})); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", script], text=True).split()
    optional = ("common.solver.subcarriers", "common.solver.subgradient", "rs_agent.capped_curve", "common.coding.cqi")
    assert [name for name in optional if name in loaded] == []


def test_results_of_a_later_format_or_no_results_are_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="not a run's folder"):
        load_result(tmp_path)
    (tmp_path / "summary.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="format 99"):
        load_result(tmp_path)
