"""Sweeps of schemes that are defined in a notebook's cell, of options, and of plug-ins with local modules."""

import os
import re
import subprocess
import sys

import pytest

import cogrelay
from cogrelay.schemes.fingerprint import fingerprint
from cogrelay.sweeps import api
from cogrelay.sweeps.workers import CallingProcess
from tests import support
from tests.cogrelay.test_plugin_imports import plugin

SMALL = support.scenario(run__frames=10, cell__relays=1, cell__direct_users=2, scheduler__scheme="mine")
CELL = """
import dataclasses, functools, logging
import numpy as np
import cogrelay

TABLE = np.arange(3.0)
log = logging.getLogger("mine")

@dataclasses.dataclass
class Seen:
    frame: int
    step: object

def scale():
    return TABLE[2] if "a" in {"a", "b", "c"} else 0

class Mine(cogrelay.RelayScheduler):
    calls = 0

    @property
    def factor(self):
        return 1.5

    def report(self, view):
        log.debug("report")
        Mine.calls += 1
        self.seen, self.total = Seen(view.frame, view.options.get("Step")), Mine.calls
        view.value *= scale() * self.factor * (self.seen.step or 1)
        return super().report(view)

plugins = {"mine": cogrelay.Scheme(relay=functools.partial(Mine))}
"""


def run_cell(text=CELL):
    names = {"__name__": "__main__"}
    exec(text, names)
    return names


@pytest.fixture
def in_this_process(monkeypatch):
    monkeypatch.setattr(api, "open_workers", lambda *_: CallingProcess())


def assert_the_cells_scheme_is_swept(**workers):
    cell = run_cell()
    report = cell["Mine"].report
    vary = {"scheduler.options.Step": [1, 0.01]}
    study = cogrelay.sweep(SMALL, vary=vary, schemes=["mine", "ssa"], plugins=cell["plugins"], **workers)
    assert [list(run) for run in study.schedulers] == [["rs1"], [], ["rs1"], []]
    mine = [run["rs1"] for run in study.schedulers[::2]]
    assert [(type(each), each.seen, each.total) for each in mine] == [
        (cell["Mine"], cell["Seen"](9, step), 10) for step in (1, 0.01)
    ]
    assert (cell["Mine"].calls, cell["Mine"].report) == (0, report)
    alone = [
        cogrelay.simulate(SMALL.replace({"scheduler.options.Step": x}), plugins=cell["plugins"]) for x in (1, 0.01)
    ]
    assert list(study.rows["digest"][::2]) == [run.summary["digest"] for run in alone]
    assert len(set(study.rows["digest"][::2])) == 2


@pytest.mark.usefixtures("in_this_process")
def test_each_run_gets_a_fresh_copy_and_its_instances_come_back():
    assert_the_cells_scheme_is_swept()


@pytest.mark.usefixtures("in_this_process")
def test_a_sweep_works_if_cloudpickle_changes_the_form_of_its_class_ids(monkeypatch):
    monkeypatch.setattr("cogrelay.schemes.pickled._CLASS_ID", re.compile("another form"))
    cell = run_cell()
    alone = cogrelay.simulate(SMALL, plugins=run_cell()["plugins"])
    study = cogrelay.sweep(SMALL, plugins=cell["plugins"], drops=2)
    assert study.rows["digest"][0] == alone.summary["digest"]
    assert [(type(run["rs1"]), run["rs1"].total) for run in study.schedulers] == [(cell["Mine"], 10)] * 2


@pytest.mark.slow
def test_on_local_workers():
    assert_the_cells_scheme_is_swept(workers=1)


@pytest.mark.slow
def test_on_dask_workers():
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        assert_the_cells_scheme_is_swept(dask=cluster.scheduler_address)


@pytest.mark.usefixtures("in_this_process")
def test_the_same_cell_run_again_resumes_and_an_edited_one_is_refused(tmp_path):
    first = cogrelay.sweep(SMALL, plugins=run_cell()["plugins"], out=tmp_path)
    again = cogrelay.sweep(SMALL, plugins=run_cell("# moved down\n" + CELL)["plugins"], out=tmp_path)
    assert (list(again.rows["digest"]), again.schedulers) == (list(first.rows["digest"]), [{}])
    with pytest.raises(cogrelay.InputError, match="differs in: plugin_contents"):
        cogrelay.sweep(SMALL, plugins=run_cell(CELL.replace("or 1", "or 2"))["plugins"], out=tmp_path)


def test_every_edit_that_the_scheme_can_reach_changes_its_fingerprint():
    edits = [("", ""), ("(3.0)", "(4.0)"), ("TABLE[2]", "TABLE[1]"), ("1.5", "1.6"), ("= 0", "= 1"), ("*=", "/=")]
    edits += [("(Mine))", "(Mine), buffers=True)"), ("step: object", "step: object = 1")]
    assert len({fingerprint(run_cell(CELL.replace(*edit))["plugins"]) for edit in edits}) == len(edits)


@pytest.mark.slow
def test_a_fingerprint_is_the_same_in_another_session():
    script = f"{CELL}\nfrom cogrelay.schemes.fingerprint import fingerprint\nprint(fingerprint(plugins))"
    printed = subprocess.check_output([sys.executable, "-c", script], env={**os.environ, "PYTHONHASHSEED": "7"})
    assert printed.decode().strip() == fingerprint(run_cell()["plugins"])


@pytest.mark.usefixtures("in_this_process")
def test_what_cannot_be_pickled_is_named_and_costs_no_result(tmp_path, caplog):
    locked = CELL.replace("import dataclasses,", "import threading, dataclasses,")
    in_class = run_cell(locked.replace("calls = 0", "calls, lock = 0, threading.Lock()"))
    with pytest.raises(cogrelay.InputError, match=r"mine cannot be sent to the workers: .*lock"):
        cogrelay.sweep(SMALL, plugins=in_class["plugins"], out=tmp_path / "study")
    assert not (tmp_path / "study").exists()
    in_instance = run_cell(locked.replace('log.debug("report")', "self.lock = threading.Lock()"))
    study = cogrelay.sweep(SMALL, plugins=in_instance["plugins"], drops=2)
    assert (list(study.rows["status"]), study.schedulers) == (["complete"] * 2, [{}, {}])
    assert caplog.text.count("instances that cannot be pickled") == 1


@pytest.mark.usefixtures("in_this_process")
def test_a_local_module_is_kept_with_the_sweep_and_an_edit_to_it_is_noticed(tmp_path):
    path = plugin(tmp_path, "from tuning import VALUE")
    (tmp_path / "tuning.py").write_text("VALUE = 1")
    assert list(cogrelay.sweep(SMALL, plugins=path, out=tmp_path / "study").rows["status"]) == ["complete"]
    (tmp_path / "tuning.py").write_text("VALUE = 2")
    with pytest.raises(cogrelay.InputError, match="differs in: plugin_contents"):
        cogrelay.sweep(SMALL, plugins=path, out=tmp_path / "study")
    assert (tmp_path / "study" / "inputs" / "plugin-1" / "tuning.py").read_text() == "VALUE = 1"


@pytest.mark.slow
def test_options_and_local_modules_reach_nodes_and_workers_from_the_command_line(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "tuning.py").write_text("def note(view): open('seen', 'a').write(f'{view.options} ')")
    path = plugin(tmp_path / "code", "from tuning import note; VALUE = note(view)")
    shared = (
        "--plugin",
        path,
        "--scheme=mine",
        "--frames=1",
        "--set=cell.relays=0",
        "--set=scheduler.options.On=False",
    )
    for command in ("run",), ("sweep", "--vary=scheduler.options.x=1,fast", "--workers=1", "--out=study"):
        done = support.cogrelay(*command, *shared, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert (tmp_path / "seen").read_text() == "{'On': False} {'On': False, 'x': 1} {'On': False, 'x': 'fast'} "


@pytest.mark.parametrize(
    ("arguments", "says"),
    [({"vary": {"scheduler.options": [{"a": 1}]}}, "cannot be varied whole"), ({}, "given with `plugins`")],
)
def test_bad_arguments_are_named(arguments, says):
    with pytest.raises(cogrelay.InputError, match=says):
        cogrelay.sweep(SMALL, **arguments)
