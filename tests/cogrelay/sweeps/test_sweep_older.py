"""Resuming the sweeps that older releases saved."""

import json
import shutil

import pytest

from cogrelay import InputError, load_sweep
from tests.cogrelay.reports.pages import spoil, sweep_here
from tests.support import ROOT


def saved_copy(name, tmp_path):
    return load_sweep(shutil.copytree(ROOT / "tests" / "data" / name / "sweep", tmp_path / "sweep"))


def resume(saved, changes=None):
    scenario = saved.scenario.replace(changes or {})
    return sweep_here(scenario, vary=saved.vary, schemes=saved.schemes, drops=saved.drops, out=saved.folder)


def runs_in(folder):
    return [json.loads(line)["run"] for line in (folder / "runs.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("name", ["format1", "format2"])
def test_a_finished_sweep_is_recognised_and_keeps_its_runs(name, tmp_path):
    saved = saved_copy(name, tmp_path)
    assert list(resume(saved).rows["digest"]) == list(saved.rows["digest"])
    assert len(runs_in(saved.folder)) == 4
    for changes in {"run.frames": 21}, {"control.delay_frames": 1}:
        with pytest.raises(InputError, match=r"differs in: scenario\."):
            resume(saved, changes)


def test_only_the_missing_runs_are_made(tmp_path):
    saved = saved_copy("format1", tmp_path)
    spoil(saved.folder, kept=3)
    assert resume(saved).rows["goodput_total"] == pytest.approx(saved.rows["goodput_total"], rel=1e-2)
    assert sorted(runs_in(saved.folder)) == [0, 1, 2, 3]


def test_delays_of_the_old_kind_are_never_averaged_with_new_ones(tmp_path, caplog):
    saved = saved_copy("format2", tmp_path)
    spoil(saved.folder, kept=3)
    assert (resume(saved).rows["delay_mean_ms"] > saved.rows["delay_mean_ms"]).all()
    assert "3 runs by cogrelay 0.2.0 are made again" in caplog.text
    journal = saved.folder / "runs.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:4]))  # as if stopped after one new run
    assert len(load_sweep(saved.folder).rows["status"]) == 1
