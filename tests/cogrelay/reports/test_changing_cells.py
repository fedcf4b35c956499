"""The sections on movement, located primary users and the link budget, and sweeps of such cells."""

import dataclasses
import shutil

import numpy as np
import pytest

from cogrelay import load_sweep
from cogrelay.reports.budget_section import budget_section
from cogrelay.reports.cell_map import cell_map
from cogrelay.reports.located_primaries import primary_tables
from cogrelay.reports.movement_section import movement_section
from cogrelay.reports.signalling_section import signalling_section
from cogrelay.reports.sweep_points import Points
from cogrelay.reports.sweep_tables import headline_tables
from cogrelay.reports.user_figures import goodput_spread
from common.system.text import Source
from tests.cogrelay.reports.pages import DRIVE, DRIVE_SITE, DRIVE_TRACKS, report, run, sweep_here


def test_a_moving_users_curve_has_its_goodput_and_marks_its_handovers(driving):
    _, picture, table = movement_section(driving).blocks
    goodput, delay, *_ = picture.figure.axes
    assert goodput.get_title("left") == "car"
    assert goodput.lines[0].get_ydata().mean() == pytest.approx(driving.users["goodput_mbps"][2], rel=1e-4)
    times_s = 0.005 * driving.handovers["frame"]
    assert len(times_s) == len(table.rows) > 0
    for axes in goodput, delay:
        assert [line[0, 0] for line in axes.collections[0].get_segments()] == pytest.approx(times_s)
    assert (table.rows[0][3], table.rows[-1][4]) == ("rs1", "rs2")


def test_the_table_of_primary_users(driving):
    _, table = primary_tables(driving)
    mic, tv = (dict(zip(table.header, row, strict=True)) for row in table.rows)
    assert (mic["Who can hear it"], tv["Who can hear it"], tv["Subchannel"]) == ("farm, car", "nobody", "all")
    frames_on = sum(0 in frame["primaries"] for frame in list(driving.trace())[1:])
    assert float(mic["Frames on"].rstrip("%")) == frames_on > 0


def test_a_user_who_never_appears_is_not_shown_as_starved(driving):
    users = driving.users | {name: driving.users[name] * [1, 1, 1, 0] for name in ("frames_present", "goodput_mbps")}
    result = dataclasses.replace(driving, users=users)
    for picture in cell_map(result), goodput_spread(result):
        assert "got nothing" not in {text.get_text() for text in picture.figure.legends[0].get_texts()}


def test_the_signalling_table_agrees_with_the_size_of_a_frame(driving):
    bits, share, age = (value for _, value, _ in signalling_section(driving).blocks[1].rows)
    symbols = 10e6 * 0.005
    assert float(share.rstrip("%")) == pytest.approx(100 * float(bits.replace(",", "")) / symbols, rel=0.05)
    assert age == "0"


@pytest.mark.usefixtures("unpainted")
def test_a_relay_that_forwards_in_the_next_frame_is_described_so(tmp_path):
    changes = {"scheduler.scheme": "buffered", "control.forward_next_frame": True, "cell.relays": 1, "run.frames": 5}
    assert "can forward only what it holds from earlier frames" in report(run(tmp_path, changes)).text


def test_the_link_budget_adds_up():
    values = {name: float(value.split()[0]) for name, value, _ in budget_section(DRIVE).blocks[1].rows}
    assert values["Noise"] == -174 + 70 + 9
    assert values["SNR at the cell's edge"] == pytest.approx(60 - 128.1 - 37.6 * np.log10(5) + 95, abs=0.05)


@pytest.mark.usefixtures("unpainted")
@pytest.mark.filterwarnings("error")
def test_the_page_explains_every_figure(driving, tmp_path):
    page = report(shutil.copytree(driving.folder, tmp_path / "run"))
    assert page.pictures[0] == "Cell map"
    for label in ("in whole packets", "air time", "Handovers"):
        assert any(row[:1] == [label] and row[2] for row in page.rows)
    assert not page.bare_units()


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "changes",
    [
        {"mobility.model": "waypoint", "run.frames": 1},
        {"mobility.model": "waypoint", "scheduler.scheme": "no-relay", "traffic.model": "poisson"},
        {"mobility.trace": Source("late.csv", b"time_s,user,x_m,y_m\n9,late,0,90\n10,late,0,99\n")},
        {"cell.users": Source("site.csv", DRIVE_SITE), "scheduler.scheme": "no-relay", "primary.activity": 0},
        {"control.bits_per_symbol": 0.01},
    ],
    ids=["no sample but one", "no handovers", "never present", "never on", "no air time"],
)
def test_unusual_cells(changes, tmp_path):
    page = report(run(tmp_path, changes))
    assert "explained" in page.text
    assert "nan" not in {cell.lower() for row in page.rows for cell in row}


def test_a_sweep_carries_tracks_and_shows_handovers_and_signalling(driving, tmp_path):
    (tmp_path / "tracks.csv").write_bytes(DRIVE_TRACKS)
    vary = {"mobility.trace": [tmp_path / "tracks.csv"], "control.delay_frames": [0, 2]}
    sweep_here(DRIVE.replace({"mobility.trace": None}), vary=vary, out=tmp_path / "sweep")
    result = load_sweep(tmp_path / "sweep")
    assert result.rows["digest"][0] == driving.summary["digest"]
    points = Points(result)
    means = {each.name: points.at((0, 1), "decentralized", each).mean for each in points.measures}
    assert (means["handovers"], means["report_age_frames"]) == (driving.summary["handovers"], 2)
    assert means["control_air_share"] == pytest.approx(means["control_bits_per_frame"] / 50_000, rel=0.05)
    assert 0 < means["traffic_delivered_mbps"] <= means["goodput_total_mbps"]
    microphone, tv = driving.primaries["interference_mean"]
    assert result.rows["interference_worst_primary_mean"][0] == pytest.approx(microphone, rel=1e-5)
    assert microphone > result.rows["interference_received_active_mean"][0] > tv
    assert list(headline_tables(result))[-1].header[-1] == "Mean age of the reports used (frames)"
