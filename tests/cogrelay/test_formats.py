"""Files saved in each released format must open, whole, in every later release. Never regenerate them."""

import shutil

import pytest

from cogrelay import load_result, load_sweep, simulate
from cogrelay.reports import write_report
from tests.laws import assert_constraints_hold
from tests.support import ROOT

FORMAT_1 = ROOT / "tests" / "data" / "format1"
FORMAT_2 = ROOT / "tests" / "data" / "format2"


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


def test_a_format_2_run_opens_and_its_scenario_still_means_the_same():
    """It has latitudes, relay rows, a fading file, replayed and drawn packets, buffers, memory and a real radio."""
    saved = load_result(FORMAT_2 / "run")
    assert saved.users["traffic_offered"].tolist() == [2, 2, 0, 7, 0]
    assert (saved.summary["traffic_expired"], saved.summary["delay_mean_ms"]) == (2, 7.5)
    assert saved.frames["queued_cluster_1"][-1] == 1
    assert saved.scenario.scheduler.options == {"note": "kept"}
    header, records = assert_constraints_hold(FORMAT_2 / "run")
    assert (header["format"], header["buffers"], len(records)) == (2, True, 4)
    again = simulate(saved.scenario)
    for column in ("x_m", "y_m", "gain_db", "traffic_offered"):
        assert again.users[column] == pytest.approx(saved.users[column], rel=1e-9)
    assert again.summary["goodput_total"] == pytest.approx(saved.summary["goodput_total"], rel=1e-2)


def test_a_format_2_sweep_opens():
    saved = load_sweep(FORMAT_2 / "sweep")
    assert saved.rows["traffic.rate_kbps"].tolist() == [500, 500, 2000, 2000]
    assert saved.rows["goodput_total"][0] == 1.41924984027367
    assert saved.scenario.radio.doppler_hz == 5


@pytest.mark.parametrize("saved", [FORMAT_1, FORMAT_2], ids=lambda folder: folder.name)
@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_saved_results_can_be_reported(saved, kind, tmp_path):
    assert "goodput" in write_report(shutil.copytree(saved / kind, tmp_path / kind)).read_text(encoding="utf-8")
