"""What a sweep runs and writes. Jobs run in this process here; test_sweep_workers.py has real workers."""

import csv
import errno
import itertools
import json
import math
import multiprocessing
import subprocess
import sys
from concurrent.futures import Future

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cogrelay
from channel_oracle.scenario.model import INTERDEPENDENT_KEYS, _contradictions
from cogrelay.sweeps import api, choose_workers, workers
from cogrelay.sweeps.choose_workers import open_workers
from cogrelay.sweeps.dispatch import dispatch
from cogrelay.sweeps.job import pack_job, run_job
from cogrelay.sweeps.plan import make_plan
from common.limits import MAX_SWEEP_RUNS
from common.system.interruption import Interruption
from common.system.locks import locking
from launcher.cli import cli
from launcher.commands.sweep import expand_range, split_values
from tests.support import ENDLESS, scenario, summary_of

SMALL = {"run.frames": 12, "run.seed": 5, "cell.relays": 2, "cell.direct_users": 2, "cell.users_per_relay": 2}
ACTIVITIES = {"primary.activity": [0.1, 0.4]}
SITE = "x_m,y_m\n500,0\n3500,100\n-3000,{}\n"
FLAKY = """
import os, time, cogrelay

class Relay(cogrelay.RelayScheduler):
    def report(self, view):
        if view.subchannels == 3 and view.frame == 4 and os.environ.get("TROUBLE"):
            time.sleep(60) if os.environ["TROUBLE"] == "hang" else 1 / 0
        return super().report(view)

SCHEMES = {"mine": cogrelay.Scheme(relay=Relay)}
"""


class Inline(workers.Workers):
    """Runs each job as it is submitted, and counts them."""

    def __init__(self, room=1):
        self.room, self.jobs = room, 0

    def capacity(self):
        return self.room

    def submit(self, function, /, *arguments):
        self.jobs += 1
        future = Future()
        future.set_result(function(*arguments))
        return future


def run_inline(monkeypatch):
    inline = Inline()
    for module in (api, choose_workers):
        monkeypatch.setattr(module, "open_workers", lambda *_: inline)
    return inline


@pytest.fixture(autouse=True)
def inline(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return run_inline(monkeypatch)


def small(changes=None):
    return cogrelay.Scenario().replace(SMALL | (changes or {}))


def command(*arguments):
    settings = [f"--set={key}={value}" for key, value in SMALL.items()]
    return CliRunner().invoke(cli, ["sweep", *settings, *arguments, "--out", "out"])


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_each_row_is_the_run_made_alone_and_rows_are_in_grid_order():
    vary = ACTIVITIES | {"scheduler.priorities": [[1], [1, 4]]}
    rows = cogrelay.sweep(small(), vary=vary, schemes=["ssa", "no-relay"], drops=2).rows
    expected = list(itertools.product([0.1, 0.4], ["[1.0]", "[1.0, 4.0]"], ["ssa", "no-relay"], [5, 6]))
    assert list(zip(*(rows[name] for name in (*vary, "scheme", "seed")), strict=True)) == expected
    for row, (activity, priorities, scheme, seed) in enumerate(expected):
        changes = {"primary.activity": activity, "scheduler.priorities": json.loads(priorities), "run.seed": seed}
        alone = summary_of(SMALL | changes | {"scheduler.scheme": scheme})
        assert (rows["digest"][row], rows["goodput_total"][row]) == (alone["digest"], alone["goodput_total"])
        assert rows["losses_outage"][row] == alone["losses"]["outage"]["count"]
    assert len(set(rows["digest"])) == len(expected)


def test_the_loaded_rows_are_those_of_the_csv_file(tmp_path):
    result = cogrelay.sweep(small(), vary={"primary.activity": np.array([0.0, 1.0])}, drops=2, out="out")
    loaded, written = pd.DataFrame(result.rows), pd.read_csv("out/sweep.csv")
    assert list(loaded) == list(written)
    pd.testing.assert_frame_equal(loaded.select_dtypes("number"), written.drop(columns="error").select_dtypes("number"))
    assert np.isnan(result.rows["sum_log_goodput"][2:]).all()
    assert list(result.rows["error"]) == [""] * 4
    assert not [name for name in loaded if "second" in name or "latency" in name]
    again = cogrelay.load_sweep(tmp_path / "out")
    assert (again.scenario, again.schemes, again.drops) == (small(), ["decentralized"], 2)
    assert again.vary == {"primary.activity": [0.0, 1.0]}


def test_the_seed_and_the_scheme_can_be_varied_like_any_key():
    result = cogrelay.sweep(small(), vary={"run.seed": [10, 20], "scheduler.scheme": ["ssa"]}, drops=2)
    assert list(result.rows["seed"]) == [10, 11, 20, 21]
    assert list(result.rows["scheduler.scheme"]) == list(result.rows["scheme"]) == ["ssa"] * 4
    assert result.rows["digest"][3] == summary_of(SMALL | {"run.seed": 21, "scheduler.scheme": "ssa"})["digest"]
    assert (result.schemes, result.folder) == (["ssa"], None)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1, 0.3", ["0.1", "0.3"]),
        ("[1,2],[1, 4]", ["[1,2]", "[1, 4]"]),
        ("[],[{relay=1,start=2,stop=3}]", ["[]", "[{relay=1,start=2,stop=3}]"]),
        ("o'brien.csv,site [old.csv,b.csv", ["o'brien.csv", "site [old.csv", "b.csv"]),
        ('"a,b.csv",\'c,d\\\',"e\\",f"', ['"a,b.csv"', "'c,d\\'", '"e\\",f"']),
        ("1,,2", ["1", "", "2"]),
    ],
)
def test_values_are_cut_at_the_commas_between_them(text, values):
    assert split_values(text) == values


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:5:20", "0 5 10 15 20"),
        ("0:0.1:0.3", "0.0 0.1 0.2 0.3"),
        ("10:-4:-1", "10 6 2"),
        ("2:4", "2 3 4"),
        ("1e3:1e3:2e3", "1000 2000"),
        ("C:1.csv", "C:1.csv"),
        ("'1:3'", "'1:3'"),
    ],
)
def test_a_range_is_read_as_in_matlab(text, values):
    assert expand_range(text) == values.split()


def test_ranges_mix_with_values_and_bad_ones_are_refused():
    refused = command("--vary=radio.snr_db=0:0:5", "--vary=run.seed=0:1e20", "--vary=cell.relays=3:1")
    assert (refused.exit_code, refused.output.count("the range")) == (2, 3)
    assert command("--vary=cell.relays=0:2:2,3").exit_code == 0
    assert cogrelay.load_sweep("out").vary == {"cell.relays": [0, 2, 3]}


def test_varied_files_are_copied_and_their_names_stay_text(tmp_path):
    names = ["=north.csv", "südé 2.csv"]
    for name, y_m in zip(names, (0, 900), strict=True):
        (tmp_path / name).write_text(SITE.format(y_m))
    done = command("--vary", f"cell.users={','.join(names)}", "--vary", "radio.snr_db=-5")
    assert done.exit_code == 0, done.output
    rows = table(tmp_path / "out/sweep.csv")
    assert [(row["cell.users"], row["radio.snr_db"]) for row in rows] == [("'=north.csv", "-5.0"), (names[1], "-5.0")]
    assert list(cogrelay.load_sweep("out").rows["cell.users"]) == names
    for number, row in enumerate(rows, 1):
        copy = {"cell.users": f"out/inputs/users-{number}.csv", "radio.snr_db": -5}
        assert row["digest"] == summary_of(SMALL | copy)["digest"]
    assert rows[0]["digest"] != rows[1]["digest"]


def test_every_problem_is_listed_before_a_folder_is_made(tmp_path, inline):
    vary = [
        "primary.activity=0.1,30,0.10",
        "radio.snr=1",
        "cell.radius_m=5000,2500",
        "cell.subchannels=2,40",
        "cell.users=gone.csv",
        f"run.seed={2**63 - 1}",
    ]
    done = command(*(f"--vary={each}" for each in vary), "--scheme=centralized", "--scheme=sssa", "--drops=2")
    assert done.exit_code == 2
    for part in (
        "For 30%, write 0.3",
        "has the value 0.1 twice",
        "Did you mean radio.snr_db?",
        "at cell.radius_m = 2500.0, cell.subchannels = 2: cell.relay_distance_m",
        "at cell.radius_m = 5000.0, cell.subchannels = 40: ",
        "gone.csv",
        "Did you mean ssa?",
        "in the last drop, run.seed",
    ):
        assert done.output.count(part) == 1, part
    assert (list(tmp_path.iterdir()), inline.jobs) == ([], 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"primary.activity": 0.3}}, "wanted a list of values"),
        ({"vary": {"scheduler.solver": "exact"}}, "wanted a list of values"),
        ({"vary": {"primary.activity": []}}, "has no values"),
        ({"vary": [0.3]}, "wanted a dict"),
        ({"vary": {"cell.relays": [1], "Cell.Relays": [2]}}, "varied twice"),
        ({"vary": {"scheduler.scheme": ["ssa"]}, "schemes": ["no-relay"]}, "varied twice"),
        ({"vary": {"run.seed": itertools.count()}}, "past the limit"),
        ({"vary": {"run.seed": range(10**12)}}, "1000000000000 runs"),
        ({"drops": 0}, "drops = 0"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(cogrelay.InputError, match=message):
        cogrelay.sweep(**arguments)


def test_a_key_that_can_contradict_another_is_listed_as_interdependent():
    """A sweep checks the other keys one at a time, so the cross-checks must not read them."""
    read = set()

    class Watched:
        def __init__(self, name, content):
            self.name, self.content = name, content

        def __getattr__(self, key):
            read.add(f"{self.name}.{key}")
            return getattr(self.content, key)

    watched = scenario(faults__outages=[{"relay": 1, "start": 0, "stop": 1}])
    vars(watched).update({name: Watched(name, getattr(watched, name)) for name in watched.to_dict()})
    assert not list(_contradictions(watched))
    assert {"cell.relays", "faults.outages"} <= read <= INTERDEPENDENT_KEYS


def test_a_sweep_past_the_limit_is_refused_before_the_solver_is_imported(tmp_path):
    script = (
        "import sys; from launcher.cli import cli\n"
        f"code = cli('sweep --vary run.frames=1,2 --drops {MAX_SWEEP_RUNS // 2 + 1} --out out'.split(), "
        "standalone_mode=False)\nprint(code, 'numba' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["2", "False"]
    assert f"past the limit of {MAX_SWEEP_RUNS}" in done.stderr


def test_at_the_limit_only_the_jobs_in_flight_are_built():
    plan = make_plan(small(), [("radio.snr_db", range(100))], (), MAX_SWEEP_RUNS // 100, ())
    pool = Inline(room=3)
    outcomes = dispatch(range(len(plan.grid)), lambda run: pack_job(plan.scenario(run)), pool, Interruption())
    assert next(outcomes)[1]["status"] == "complete"
    assert (len(plan.grid), pool.jobs) == (MAX_SWEEP_RUNS, 3)


@pytest.mark.parametrize("torn_bytes", [0, 40])
def test_a_sweep_resumes_past_a_torn_or_damaged_line(tmp_path, inline, torn_bytes):
    def sweep():
        cogrelay.sweep(small(), vary=ACTIVITIES, drops=3, out="out")
        return (tmp_path / "out/sweep.csv").read_bytes()

    whole, journal = sweep(), tmp_path / "out/runs.jsonl"
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(lines[4] + b"\0\xff\n[]\n" + lines[1] + lines[2][:torn_bytes])
    (tmp_path / "out/sweep.csv").unlink()
    assert list(cogrelay.load_sweep("out").rows["seed"]) == [6, 6]
    assert (sweep(), inline.jobs) == (whole, 6 + 4)
    assert (sweep(), inline.jobs) == (whole, 6 + 4)


def test_a_sweep_with_no_finished_run_loads_as_empty_columns(tmp_path):
    full = cogrelay.sweep(small(), vary=ACTIVITIES, out="out")
    (tmp_path / "out/runs.jsonl").write_bytes(b"")
    assert {name: len(column) for name, column in cogrelay.load_sweep("out").rows.items()} == dict.fromkeys(
        full.rows, 0
    )


def test_a_different_sweep_is_refused_and_changes_nothing(tmp_path):
    files = {"site.csv": SITE.format(0), "mine.py": FLAKY}

    def sweep(edits=None, changes=None, **different):
        for name, text in (files | (edits or {})).items():
            (tmp_path / name).write_text(text)
        same = {"vary": ACTIVITIES | {"cell.relays": [1]}, "schemes": ["mine"], "plugins": ["mine.py"], "out": "out"}
        cogrelay.sweep(small({"cell.users": "site.csv"} | (changes or {})), **same | different)

    def contents():
        return {path: path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()}

    sweep()
    before = contents()
    assert before[tmp_path / "out/inputs/plugin-1.py"].decode() == FLAKY
    for part, difference in [
        ("drops", {"drops": 2}),
        ("schemes", {"schemes": ["ssa"]}),
        ("vary", {"vary": {"cell.relays": [1]} | ACTIVITIES}),
        ("scenario", {"changes": {"run.frames": 13}}),
        ("input_contents", {"edits": {"site.csv": SITE.format(1)}}),
        ("plugin_contents", {"edits": {"mine.py": FLAKY + "\n"}}),
    ]:
        with pytest.raises(cogrelay.InputError, match=f"a different sweep, which differs in: {part}\\."):
            sweep(**difference)
    with locking(tmp_path / "out/.lock"), pytest.raises(cogrelay.InputError, match="another sweep is running"):
        sweep()
    sweep()
    assert contents() == before


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK], ids=["Lustre", "NFS"])
def test_a_sweep_runs_and_resumes_on_a_file_system_without_locks(code, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr("fcntl.flock", refuse)
    inline = run_inline(monkeypatch)
    for _ in range(2):
        assert list(cogrelay.sweep(small(), out=tmp_path).rows["status"]) == ["complete"]
    assert inline.jobs == 1


def test_in_a_pools_process_the_runs_are_made_there_and_a_signal_stops_one(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    monkeypatch.setattr(api, "open_workers", open_workers)
    assert list(cogrelay.sweep(small(), workers=2).rows["digest"]) == [summary_of(SMALL)["digest"]]
    assert "makes the runs itself" in caplog.text
    (tmp_path / "stop.py").write_text(FLAKY.replace("1 / 0", "os.kill(os.getpid(), 15)"))
    monkeypatch.setenv("TROUBLE", "signal")
    endless = small({"run.frames": ENDLESS, "cell.subchannels": 3})
    with pytest.raises(KeyboardInterrupt):
        cogrelay.sweep(endless, schemes=["mine"], plugins=[tmp_path / "stop.py"], out=tmp_path / "out")
    assert (tmp_path / "out/runs.jsonl").read_bytes() == b""


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for out, message in ((tmp_path, "is not empty"), (tmp_path / "notes.txt", "cannot be a folder")):
        with pytest.raises(cogrelay.InputError, match=message):
            cogrelay.sweep(small(), out=out)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
    with pytest.raises(cogrelay.InputError, match="not a sweep's folder"):
        cogrelay.load_sweep(tmp_path)


@pytest.mark.parametrize(("manifest", "message"), [('{"format": 99}', "upgrade"), ('{"format": 1}', "damaged")])
def test_a_manifest_that_cannot_be_read_says_so(tmp_path, manifest, message):
    (tmp_path / "sweep.json").write_text(manifest)
    with pytest.raises(cogrelay.InputError, match=message):
        cogrelay.load_sweep(tmp_path)


@pytest.mark.parametrize(("trouble", "message"), [("raise", "ZeroDivisionError"), ("hang", "did not return within")])
def test_a_failed_run_is_reported_loses_no_other_and_is_retried(tmp_path, monkeypatch, inline, trouble, message):
    (tmp_path / "mine.py").write_text(FLAKY)
    arguments = ("--plugin=mine.py", "--scheme=mine", "--vary=cell.subchannels=2,3,4")
    monkeypatch.setenv("COGRELAY_PLUGIN_TIMEOUT_S", "1")
    monkeypatch.setenv("TROUBLE", trouble)
    done = command(*arguments)
    assert done.exit_code == 1
    for part in ("cell.subchannels = 3", "rs1", "frame 4", message, "1 of 3 runs failed"):
        assert part in done.output
    rows = cogrelay.load_sweep("out").rows
    assert list(rows["status"]) == ["complete", "failed", "complete"]
    assert math.isnan(rows["goodput_total"][1])
    assert message in table(tmp_path / "out/sweep.csv")[1]["error"]

    monkeypatch.delenv("TROUBLE")
    assert (command(*arguments).exit_code, inline.jobs) == (0, 4)
    assert cogrelay.load_sweep("out").rows["digest"][1] == summary_of(SMALL | {"cell.subchannels": 3})["digest"]


def test_a_worker_refuses_a_job_from_another_version(monkeypatch):
    job = pack_job(small())
    monkeypatch.setattr("cogrelay.sweeps.job.__version__", "0.0.1")
    assert "this worker has cogrelay 0.0.1" in run_job(job)["error"]
