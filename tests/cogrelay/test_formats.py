"""Files saved in each released format must open, whole, in every later release. Never regenerate them."""

import shutil

import pytest

from cogrelay import load_result, load_sweep, simulate
from cogrelay.reports import write_report
from tests.laws import assert_constraints_hold
from tests.support import ROOT

FORMAT_1 = ROOT / "tests" / "data" / "format1"


def test_a_format_1_run_opens_and_its_scenario_still_means_the_same():
    saved = load_result(FORMAT_1 / "run")
    assert (saved.summary["status"], saved.users["name"][0], len(saved.users["goodput"])) == (
        "complete",
        "Town hall",
        8,
    )
    assert saved.frames["nodes_down"].tolist() == [0, 1, 0, 0]
    header, records = assert_constraints_hold(FORMAT_1 / "run")
    assert (header["format"], len(records)) == (1, 4)
    again = simulate(saved.scenario)
    assert again.users["gain_db"] == pytest.approx(saved.users["gain_db"], rel=1e-12)
    assert again.summary["goodput_total"] == pytest.approx(saved.summary["goodput_total"], rel=1e-2)


def test_a_format_1_sweep_opens():
    saved = load_sweep(FORMAT_1 / "sweep")
    assert saved.rows["primary.activity"].tolist() == [0.1, 0.1, 0.5, 0.5]
    assert saved.rows["goodput_total"][0] == 14.330677946875392


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_format_1_results_can_be_reported(kind, tmp_path):
    assert "goodput" in write_report(shutil.copytree(FORMAT_1 / kind, tmp_path / kind)).read_text(encoding="utf-8")
