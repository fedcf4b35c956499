"""A user's own files may have the names of this project's internal packages."""

import os
import subprocess
import sys

import pytest

from cogrelay._shadowing import PACKAGES
from cogrelay.schemes.plugins import Plugins, read_plugins
from tests import support
from tests.project.test_docs import blocks
from tests.support import ROOT, read_json

pytestmark = pytest.mark.slow

USE_EVERYTHING = """
import importlib, pathlib, pkgutil, sys
import gymnasium
import cogrelay

modules = [module.name for module in pkgutil.walk_packages(cogrelay.__path__, "cogrelay.")]
assert {"cogrelay.rl.environment", "cogrelay.sweeps.cluster", "cogrelay.schemes.optimum"} <= set(modules)
for name in modules:
    importlib.import_module(name)
for name in cogrelay.__all__:
    getattr(cogrelay, name)


class Mine(cogrelay.RelayScheduler):
    def report(self, view):
        self.view, self.solve = view, cogrelay.solve
        return super().report(view)


small = cogrelay.Scenario().replace({"run.frames": 5, "cell.relays": 1, "traffic.model": "poisson"})
cogrelay.simulate(small.replace({"scheduler.scheme": "buffered"}))
study = cogrelay.sweep(small, schemes=["mine"], plugins={"mine": cogrelay.Scheme(relay=Mine)}, workers=1)
assert study.schedulers[0]["rs1"].view.frame == 4
env = gymnasium.make("cogrelay/Cell-v0", scenario=small)
env.step(env.reset(seed=1)[0][:, 0])

assert not list(pathlib.Path().glob("*.ran")), list(pathlib.Path().glob("*.ran"))
import bs_agent, channel_oracle, common, rs_agent
assert bs_agent.MINE and channel_oracle.MINE and common.MINE and rs_agent.MINE
assert len(list(pathlib.Path().glob("*.ran"))) == 4
"""


def run_beside_their_files(script, folder):
    for name in PACKAGES:
        (folder / f"{name}.py").write_text(f"MINE = True\nopen('{name}.ran', 'w').close()\n")
    (folder / "script.py").write_text(script)
    environment = {**os.environ, "PYTHONWARNINGS": "error::RuntimeWarning"}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_all_of_cogrelay_works_beside_them_without_running_them_and_they_can_still_be_imported(tmp_path):
    run_beside_their_files(USE_EVERYTHING, tmp_path)


def test_the_manuals_example_works_after_they_were_imported(tmp_path):
    script = f"import {', '.join(PACKAGES)}\n{blocks('api.md', 'python')[0]}\nimport common\nassert common.MINE\n"
    assert "ssa" in run_beside_their_files(script, tmp_path)


def test_plug_in_files_with_those_names_run_in_both_engines_and_in_a_sweep(tmp_path):
    """Each has a scheme, and the one that runs takes its classes from a neighbour with another of the names."""
    (tmp_path / "common.py").write_text((ROOT / "examples" / "round_robin.py").read_text())
    for name in set(PACKAGES) - {"common"}:
        (tmp_path / f"{name}.py").write_text(f"import common\nSCHEMES = {{'{name}': common.SCHEMES['round-robin']}}\n")
    shared = [*(f"--plugin={name}.py" for name in PACKAGES), "--scheme=rs_agent", "--frames=20", "--set=cell.relays=1"]
    for command in ("run", "--out=sockets"), ("run", "--engine=inprocess", "--out=one"), ("sweep", "--out=sweep"):
        done = support.cogrelay(*command, *shared, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    changes = {"scheduler.scheme": "round-robin", "run.frames": 20, "cell.relays": 1}
    digest = support.summary_of(changes, Plugins(read_plugins(ROOT / "examples" / "round_robin.py")))["digest"]
    assert [read_json(tmp_path / name / "summary.json")["digest"] for name in ("sockets", "one")] == [digest, digest]
    assert digest in (tmp_path / "sweep" / "sweep.csv").read_text()
