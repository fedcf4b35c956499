"""Files saved in each released format must open, whole, in every later release. Never regenerate them."""

import shutil

import pytest

from cogrelay import load_result, load_sweep, simulate
from cogrelay.folders import write_report
from tests.laws import assert_constraints_hold
from tests.support import ROOT

FORMAT_1 = ROOT / "tests" / "data" / "format1"
FORMAT_2 = ROOT / "tests" / "data" / "format2"
FORMAT_3 = ROOT / "tests" / "data" / "format3"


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
    # Release 0.2.0 left out a packet's wait for its first frame, so its deadline of 10 ms allowed almost 15 ms.
    again = simulate(saved.scenario.replace({"traffic.deadline_ms": 14.999}))
    for column in ("x_m", "y_m", "gain_db", "traffic_offered"):
        assert again.users[column] == pytest.approx(saved.users[column], rel=1e-9)
    assert again.summary["goodput_total"] == pytest.approx(saved.summary["goodput_total"], rel=1e-2)


def test_a_format_2_sweep_opens():
    saved = load_sweep(FORMAT_2 / "sweep")
    assert saved.rows["traffic.rate_kbps"].tolist() == [500, 500, 2000, 2000]
    assert saved.rows["goodput_total"][0] == 1.41924984027367
    assert saved.scenario.radio.doppler_hz == 5


def test_a_format_3_run_opens_and_its_scenario_still_means_the_same():
    """It has a user on a track, a handover, a located primary user, and late compact reports that take air time."""
    saved = load_result(FORMAT_3 / "run")
    assert {name: column.tolist() for name, column in saved.handovers.items()} == {
        "frame": [4],
        "user": [2],
        "from_cluster": [1],
        "to_cluster": [0],
    }
    assert saved.movement["x_m"].tolist() == [220, 100, 40, 40]
    assert (saved.primaries["name"][0], saved.summary["control_bits_per_frame"]) == ("Microphone", 18)
    header, records = assert_constraints_hold(FORMAT_3 / "run")
    assert (header["format"], len(records)) == (3, 8)
    again = simulate(saved.scenario)
    assert again.handovers["frame"].tolist() == [4]
    assert again.primaries["interference_mean"] == pytest.approx(saved.primaries["interference_mean"], rel=1e-2)
    for column in ("gain_db", "traffic_offered", "goodput"):
        assert again.users[column] == pytest.approx(saved.users[column], rel=1e-2)


def test_a_format_3_sweep_opens():
    saved = load_sweep(FORMAT_3 / "sweep")
    assert saved.rows["control.delay_frames"].tolist() == [1, 1, 2, 2]
    assert saved.rows["goodput_inner"][1] == 0.9107505985903785
    assert saved.scenario.control.coding == "compact"


@pytest.mark.parametrize("saved", [FORMAT_1, FORMAT_2, FORMAT_3], ids=lambda folder: folder.name)
@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_saved_results_can_be_reported(saved, kind, tmp_path):
    assert "goodput" in write_report(shutil.copytree(saved / kind, tmp_path / kind)).read_text(encoding="utf-8")
