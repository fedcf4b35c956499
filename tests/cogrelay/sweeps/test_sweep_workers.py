"""Sweeps on real worker processes: local ones, and a Dask cluster on loopback."""

import os
import resource
import signal
import socket
import subprocess
import sys

import psutil
import pytest

import cogrelay
from cogrelay.sweeps import cluster
from tests import support
from tests.cogrelay.sweeps.test_sweep import SITE, SMALL, run_inline, small
from tests.support import COMMAND, is_running, read_json, summary_of, wait_until

# Schedules as `decentralized` does. Runs with 3 subchannels leave a mark and wait until the test opens the gate.
GATED = """
import os, pathlib, time, cogrelay

class BaseStation(cogrelay.BaseStationScheduler):
    def phase_one(self, view, curves):
        folder = pathlib.Path({folder!r})
        if view.subchannels == 3 and not (folder / "gate").exists():
            (folder / f"waiting-{{os.getpid()}}").touch()
            while not (folder / "gate").exists():
                time.sleep(0.02)
        return super().phase_one(view, curves)

SCHEMES = {{"gated": cogrelay.Scheme(bs=BaseStation)}}
"""
VARY = {"cell.subchannels": [2, 3, 4]}
PATIENT = {"COGRELAY_PLUGIN_TIMEOUT_S": "300"}


class Study:
    """One sweep with a plug-in and a site file, and the sweep.csv that it must end with."""

    def __init__(self, folder):
        self.folder, self.out, self.processes = folder, folder / "out", []
        (folder / "gated.py").write_text(GATED.format(folder=str(folder)))
        (folder / "site.csv").write_text(SITE.format(0))

    def spawn(self, arguments, cwd, env=None):
        with (self.folder / f"{len(self.processes)}.log").open("w") as log:
            environment = os.environ | PATIENT | (env or {})
            process = subprocess.Popen(
                arguments, cwd=cwd, env=environment, stdout=log, stderr=log, start_new_session=True
            )
        self.processes.append(process)
        return process

    def output(self, process):
        return (self.folder / f"{self.processes.index(process)}.log").read_text()

    def start(self, *arguments):
        settings = [f"--set={key}={value}" for key, value in (SMALL | {"cell.users": "site.csv"}).items()]
        sweep = ["sweep", "--plugin=gated.py", "--scheme=gated", "--vary=cell.subchannels=2,3,4", "--drops=2"]
        return self.spawn([*COMMAND, *sweep, *settings, "--out=out", *arguments], self.folder)

    def waiting_workers(self, count):
        def found():
            pids = [int(path.name.partition("-")[2]) for path in self.folder.glob("waiting-*")]
            return pids if len(pids) >= count else None

        return wait_until(found, f"{count} workers at the gate")

    def open_gate(self):
        (self.folder / "gate").touch()

    def finish_inline(self, monkeypatch, out):
        """Returns the number of runs that it took, and the table."""
        monkeypatch.chdir(self.folder)
        inline = run_inline(monkeypatch)
        base = small({"cell.users": "site.csv"})
        cogrelay.sweep(base, vary=VARY, schemes=["gated"], drops=2, plugins=["gated.py"], out=out)
        return inline.jobs, (self.folder / out / "sweep.csv").read_text()


@pytest.fixture
def study(tmp_path):
    study = Study(tmp_path)
    yield study
    for process in study.processes:
        print(study.output(process))
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.mark.slow
def test_a_killed_worker_loses_nothing_and_the_rows_do_not_depend_on_the_workers(study, monkeypatch):
    sweep = study.start("--workers=2")
    os.kill(study.waiting_workers(2)[0], signal.SIGKILL)
    with pytest.raises(cogrelay.InputError, match="another sweep is running"):
        study.finish_inline(monkeypatch, "out")
    study.open_gate()
    assert sweep.wait(90) == 0
    assert study.output(sweep).count("a worker died") == 1
    assert (study.out / "sweep.csv").read_text() == study.finish_inline(monkeypatch, "alone")[1]


@pytest.mark.slow
@pytest.mark.parametrize("how", ["Ctrl-C", "SIGKILL", pytest.param("SIGTERM to all", marks=pytest.mark.slow)])
def test_a_stopped_sweep_leaves_no_process_and_resumes(study, monkeypatch, how):
    sweep = study.start("--workers=1")
    study.waiting_workers(1)
    children = [child.pid for child in psutil.Process(sweep.pid).children(recursive=True)]
    if how != "SIGKILL":
        os.killpg(sweep.pid, signal.SIGINT if how == "Ctrl-C" else signal.SIGTERM)
        assert sweep.wait(60) == 130
        assert "Repeat the command to resume" in study.output(sweep)
        assert "Traceback" not in study.output(sweep)
        assert len((study.out / "sweep.csv").read_text().splitlines()) == 1 + 2
    else:
        sweep.kill()
        sweep.wait()
    wait_until(lambda: not any(map(is_running, children)), "the workers to end")
    assert list(cogrelay.load_sweep(study.out).rows["cell.subchannels"]) == [2, 2]
    study.open_gate()
    assert study.finish_inline(monkeypatch, "out") == (4, study.finish_inline(monkeypatch, "alone")[1])


SCRIPT = """
import sys
import cogrelay
import common

print("imported", sorted({{"matplotlib", "loky", "dask", "distributed"}} & set(sys.modules)), common.MINE)
base = cogrelay.Scenario().replace({small!r})
rows = cogrelay.sweep(base, schemes=["crash", "ssa"], plugins=["crash.py"], workers=1).rows
print(*rows["status"], rows["digest"][1], rows["error"][0])
"""
CRASH = """
import os, cogrelay
SCHEMES = {"crash": cogrelay.Scheme(bs=lambda: os._exit(1))}
"""


@pytest.mark.slow
def test_a_script_with_no_guard_beside_its_own_common_survives_a_run_that_kills_its_workers(tmp_path):
    (tmp_path / "common.py").write_text("print('my common'); MINE = 7")
    (tmp_path / "crash.py").write_text(CRASH)
    (tmp_path / "study.py").write_text(SCRIPT.format(small=SMALL))
    done = subprocess.run([sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    mine, imported, result = done.stdout.splitlines()
    assert (mine, imported) == ("my common", "imported [] 7")
    digest = summary_of(SMALL | {"scheduler.scheme": "ssa"})["digest"]
    assert result.startswith(f"failed complete {digest} its worker died 3 times")


IN_A_POOL = """
import multiprocessing, cogrelay

def study(_):
    return cogrelay.sweep(cogrelay.Scenario().replace({small!r}), workers=1).rows["digest"][0]

if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        print(*pool.map(study, [0]))
"""


@pytest.mark.slow
def test_a_sweep_runs_inside_a_multiprocessing_pool(tmp_path):
    (tmp_path / "study.py").write_text(IN_A_POOL.format(small=SMALL))
    done = subprocess.run([sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert (done.stdout.strip(), done.stderr) == (summary_of(SMALL)["digest"], "")


@pytest.mark.slow
@pytest.mark.parametrize(("hard", "warned"), [(1024, False), (24, True)])
def test_a_low_limit_on_open_files_stops_no_sweep(hard, warned, tmp_path):
    done = support.cogrelay(
        *("sweep", *support.as_settings(SMALL), "--drops=3", "--workers=3", "--out", tmp_path / "out"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (24, hard)),
    )
    assert done.returncode == 0, done.stderr
    assert ("allows only 1 of 3 workers" in done.stderr) == warned


def start_dask(study, kind, *arguments, env=None):
    """In a folder of its own, which has none of the study's files."""
    home = study.folder / f"{kind}-{len(study.processes)}"
    home.mkdir()
    loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    return study.spawn([sys.executable, "-m", "dask", kind, *loopback, *arguments], home, env)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_rows_though_a_worker_is_killed(study, monkeypatch):
    published = study.folder / "scheduler.json"
    scheduler = start_dask(study, "scheduler", "--port=0", f"--scheduler-file={published}")
    wait_until(lambda: published.exists() and published.read_text().rstrip().endswith("}"), "the scheduler")
    address = read_json(published)["address"]
    with monkeypatch.context() as impatient:
        impatient.setattr(cluster, "CONNECT_S", 2.0)
        with pytest.raises(cogrelay.RunError, match="has no workers"):
            cogrelay.sweep(small(), dask=address, out=study.out)
    workers = [start_dask(study, "worker", address, "--nthreads=1", "--no-nanny") for _ in range(2)]
    wait_until(lambda: all("Registered to" in study.output(worker) for worker in workers), "two workers")
    assert not study.out.exists()

    sweep = study.start(f"--dask={address}")
    victim = study.waiting_workers(1)[0]
    assert victim in [worker.pid for worker in workers]
    os.kill(victim, signal.SIGKILL)
    study.open_gate()
    assert sweep.wait(120) == 0
    assert scheduler.poll() is None
    assert (study.out / "sweep.csv").read_text() == study.finish_inline(monkeypatch, "alone")[1]


@pytest.mark.slow
def test_a_worker_with_another_cogrelay_is_named_and_no_code_is_run_on_the_cluster(study):
    published, other = study.folder / "scheduler.json", study.folder / "other" / "cogrelay-99.0.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: cogrelay\nVersion: 99.0\n")
    scheduler = start_dask(study, "scheduler", "--port=0", f"--scheduler-file={published}")
    wait_until(lambda: published.exists() and published.read_text().rstrip().endswith("}"), "the scheduler")
    address = read_json(published)["address"]
    worker = start_dask(study, "worker", address, "--nthreads=1", "--no-nanny", env={"PYTHONPATH": str(other.parent)})
    wait_until(lambda: "Registered to" in study.output(worker), "the worker")
    with pytest.raises(cogrelay.RunError, match=r"install cogrelay .* restart it: worker \S+ has 99\.0$"):
        cogrelay.sweep(small(), dask=address, out=study.out)
    assert not study.out.exists()
    assert "out-of-band function" not in study.output(worker) + study.output(scheduler)


def test_dask_problems_are_explained_before_a_folder_is_made(tmp_path, monkeypatch):
    def refusal(kind, **arguments):
        with pytest.raises(kind) as caught:
            cogrelay.sweep(small(), out=tmp_path / "out", **arguments)
        return str(caught.value)

    monkeypatch.setattr(cluster, "CONNECT_S", 0.3)
    with socket.socket() as unanswered:  # bound, so that it is nobody else's, but not listening
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        assert f"no Dask scheduler answers at {address}" in refusal(cogrelay.RunError, dask=address)
        assert "either workers or dask" in refusal(cogrelay.InputError, dask=address, workers=2)
        assert "not a Dask address" in refusal(cogrelay.InputError, dask=address.replace("tcp", "pigeon"))
        assert "wanted a scheduler's address" in refusal(cogrelay.InputError, dask="")
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "cogrelay[cluster]" in refusal(cogrelay.InputError, dask=address)
    assert not (tmp_path / "out").exists()
