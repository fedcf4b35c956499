"""The command on other hosts: under a batch system, without the compiler, and with what Windows or macOS lacks."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from cogrelay import load_result, load_sweep
from tests.cogrelay.test_plugins import plugin
from tests.support import ENDLESS, as_settings, cogrelay, is_running, read_json, summary_of, wait_until

pytestmark = pytest.mark.slow

SMALL = {"cell.relays": 1, "cell.direct_users": 2, "cell.users_per_relay": 2, "run.frames": 5}
AS_ON_WINDOWS = """
import faulthandler, os, signal, sys, warnings
import psutil  # which has a Windows build, and here needs Linux's names

for name in ("fcntl", "resource"):
    sys.modules[name] = None
for name in ("SIGHUP", "SIGALRM", "SIGPROF", "alarm", "setitimer", "pthread_sigmask"):
    delattr(signal, name)
for name in ("fork", "setpgid", "setsid", "killpg", "getuid", "sched_getaffinity", "sched_setscheduler"):
    delattr(os, name)
del faulthandler.register
warnings.filterwarnings("ignore", "only soft file lock")  # filelock has Windows's locks there
"""
AS_ON_MACOS = """
import fcntl, os
from launcher.processes import listeners, starter

def small_pipe(pipe=os.pipe):
    ends = pipe()
    fcntl.fcntl(ends[0], fcntl.F_SETPIPE_SZ, 4096)
    return ends

os.pipe, starter._MAY_FORK, listeners._HAS_ABSTRACT_SOCKETS = small_pipe, False, False
del os.fork, os.sched_getaffinity, os.sched_setscheduler
"""


def altered(tmp_path, how):
    """The environment in which every Python process first runs this code."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(how)
    return {"PYTHONPATH": str(tmp_path / "site")}


def run_small(folder, *arguments, **options):
    return cogrelay("run", *as_settings(SMALL), *arguments, "--out", folder, **options)


@pytest.mark.parametrize("launcher_first", [True, False])
def test_sigterm_to_every_process_is_an_interruption(launch, launcher_first):
    run = launch("--set=cell.relays=1", "--frames", ENDLESS)
    launcher = psutil.Process(run.process.pid)
    everyone = [launcher, *launcher.children(recursive=True)]
    for process in everyone if launcher_first else reversed(everyone):
        if is_running(process.pid):
            process.terminate()
    assert run.process.wait(60) == 130
    summary = read_json(run.folder / "summary.json")
    assert (summary["status"], summary["error"]) == ("interrupted", "stopped by SIGTERM")
    assert (run.folder / "users.csv").exists()
    assert "Traceback" not in run.output
    wait_until(lambda: not any(is_running(process.pid) for process in everyone), "every process to end")


def test_nodes_share_a_parent_that_has_the_kernels_and_whose_death_fails_the_run(launch):
    run = launch("--set=cell.relays=1", "--frames", ENDLESS)
    pids = run.pids().values()
    (server,) = {psutil.Process(pid).parent() for pid in pids}
    assert server.pid != run.process.pid
    assert any("llvmlite" in each.path for each in server.memory_maps())
    assert {os.sched_getscheduler(pid) for pid in pids} == {os.SCHED_BATCH}
    server.send_signal(signal.SIGKILL)
    assert run.process.wait(60) == 1
    assert "the process that starts the nodes died" in run.output
    wait_until(lambda: not any(map(is_running, pids)), "every node to end")
    assert load_result(run.folder).summary["status"] == "failed"


def test_a_deep_temporary_folder_and_a_plug_in_that_prints_do_not_stop_a_run(tmp_path):
    deep = tmp_path / ("long" * 30)
    deep.mkdir()
    (tmp_path / "common.py").write_text("raise SystemExit('mine')")
    (tmp_path / "talker.py").write_text("print('hello', end='')\nSCHEMES = {}")
    done = run_small(tmp_path / "run", "--plugin=talker.py", env={"TMPDIR": str(deep)}, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert read_json(tmp_path / "run" / "summary.json")["digest"] == summary_of(SMALL)["digest"]


@pytest.mark.parametrize("engine", ["inprocess", "sockets"])
def test_it_runs_without_the_compiler(engine, tmp_path):
    environment = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = run_small(tmp_path / "run", "--engine", engine, env=environment)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    goodput = read_json(tmp_path / "run" / "summary.json")["goodput_total"]
    assert goodput == pytest.approx(summary_of(SMALL)["goodput_total"], rel=1e-6)
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize("has_py_exit", [True, False])
def test_a_node_writes_out_open_files_with_or_without_pythons_c_api(has_py_exit, tmp_path):
    script = f"""
import atexit, ctypes, os
from launcher.processes.starter import _shut_down_python
if not {has_py_exit}:
    del ctypes.pythonapi
log = open("log.txt", "w")
log.write("frames")
atexit.register(os.mkdir, "made at exit")
_shut_down_python(3)
os._exit(3)  # as multiprocessing does
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False).returncode == 3
    assert (tmp_path / "log.txt").read_text() == "frames"
    assert (tmp_path / "made at exit").exists() == has_py_exit


def test_without_what_windows_lacks_all_runs_but_the_socket_engine(tmp_path):
    windows, digest = altered(tmp_path, AS_ON_WINDOWS), summary_of(SMALL)["digest"]
    script = f"""
import cogrelay
cell = cogrelay.Scenario().replace({SMALL!r})
print(cogrelay.simulate(cell).summary["digest"])
cogrelay.sweep(cell, workers=1, out="sweep")
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | windows, capture_output=True, timeout=200
    )
    assert (done.stdout.decode().strip(), done.stderr) == (digest, b"")
    assert list(load_sweep(tmp_path / "sweep").rows["digest"]) == [digest]

    mine = ("--scheme=mine", "--plugin", plugin(tmp_path, "report", "pass"))
    done = run_small(tmp_path / "run", "--engine=inprocess", "--report", *mine, env=windows)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "run" / "report.html").exists()

    done = run_small(tmp_path / "sockets", env=windows)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "--engine inprocess" in done.stderr
    assert not (tmp_path / "sockets").exists()


def test_without_a_timer_signal_a_hang_in_compiled_code_still_ends(tmp_path):
    mine = ("--scheme=mine", "--plugin", plugin(tmp_path, "report", "re.match('(a+)+b', 'a' * 99)"))
    windows = altered(tmp_path, AS_ON_WINDOWS) | {"COGRELAY_PLUGIN_TIMEOUT_S": "0.5"}
    done = run_small(tmp_path / "run", "--engine=inprocess", *mine, env=windows)
    assert done.returncode == 1
    assert 'plug-in.py", line 8 in report' in done.stderr


def test_without_fork_and_with_small_buffers_a_long_error_arrives_whole(tmp_path):
    failing = plugin(tmp_path, "report", "assert view.frame < 3, 'é' * 1500 + ' the end'")  # 9 KB as JSON
    done = run_small(tmp_path / "run", "--scheme=mine", "--plugin", failing, env=altered(tmp_path, AS_ON_MACOS))
    summary = read_json(tmp_path / "run" / "summary.json")
    assert (done.returncode, summary["status"], summary["frames"]) == (1, "failed", 3)
    assert summary["error"].endswith("é" * 1500 + " the end")
    assert summary["error"] in done.stderr
