"""The page of a run, read as HTML and as the figures that were drawn for it."""

import dataclasses
import shutil

import numpy as np
import pytest
from click.testing import CliRunner

from channel_oracle.results.folder import claim_folder, settle_summary
from channel_oracle.results.summary_table import summary_rows
from cogrelay import InputError, Scenario, load_result, simulate
from cogrelay.folders import write_report
from cogrelay.reports.cell_map import cell_map
from cogrelay.reports.interference_section import interference_section
from cogrelay.reports.time_figures import absences, convergence
from launcher.cli import cli
from tests.cogrelay.reports.pages import NAMES, SCRIPT, Parsed, edit_summary, report, run, site_run


@pytest.fixture
def folder(faulty, tmp_path):
    return shutil.copytree(faulty.folder, tmp_path / "run")


@pytest.mark.usefixtures("unpainted")
def test_the_command_writes_a_whole_page_that_stands_alone(folder):
    outcome = CliRunner().invoke(cli, ["report", str(folder), "--frame", "7"])
    assert (outcome.exit_code, outcome.stdout) == (0, f"Report: {folder / 'report.html'}\n")
    page = Parsed.of(folder / "report.html")
    assert page.pictures == [
        "Cell map",
        "Goodput by distance, and its distribution",
        "Interference that primary users received",
        "Interference that the agents expected",
        "Losses by reason",
        "Convergence",
        "Goodput of each cluster",
        "Nodes that were down",
        "Who got which subchannel in frame 7",
    ]
    assert all(link.startswith(("#", "data:image/png;base64,")) for link in page.links)
    assert not page.tags["script"]
    for label, value in summary_rows(load_result(folder).summary):
        assert any(row[:2] == [label.strip(), value] and row[2] for row in page.rows), label
    assert ["20", "rs3", "down", "scripted outage"] in page.rows
    assert ["faults.grant_loss", "0.1"] in [row[:2] for row in page.rows]
    assert not page.bare_units()


def test_figures_show_the_runs_goodput_in_mbps(faulty):
    (dots,) = [each for each in cell_map(faulty).figure.axes[0].collections if each.get_array() is not None]
    served = faulty.users["goodput"] > 0
    assert np.array(dots.get_array()) == pytest.approx(2.5 * faulty.users["goodput"][served])
    assert np.array(dots.get_offsets())[:, 1] * 1000 == pytest.approx(faulty.users["y_m"][served])
    axes = convergence(faulty).figure.axes[0]
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(faulty.summary["goodput_total_mbps"])


def test_received_interference_is_drawn_as_the_trace_has_it(queued):
    header, *frames = queued.trace()
    active = np.array(
        [
            header["primary_gain"] * sum(power) / header["interference_limit"]
            for frame in frames
            for cluster in frame["clusters"]
            for idle, power in zip(cluster["idle"], cluster["power"], strict=True)
            if not idle
        ]
    )
    _, received, expected = interference_section(queued).blocks
    distribution, over_time = received.figure.axes
    for bar in distribution.patches[1:]:  # the first may hold all below it
        low, high = (edge * (1 + 1e-9) for edge in (bar.get_x(), bar.get_x() + bar.get_width()))
        assert bar.get_height() == pytest.approx(100 * np.mean((low < active) & (active <= high)))
    assert sum(bar.get_height() for bar in distribution.patches) == pytest.approx(100 * np.mean(active > 0))
    worst, _, so_far, _ = (line.get_ydata() for line in over_time.lines)
    assert (max(worst), so_far[-1]) == pytest.approx((active.max(), active.sum() / (len(frames) * 3 * 4)))
    assert expected.figure.axes[0].patches[0].get_data().values.max() == pytest.approx(1)


@pytest.mark.parametrize(("activity", "reason"), [(0.0, "none was active"), (1.0, "any of the 8 active slots")])
def test_no_interference_is_said_and_not_drawn(activity, reason):
    result = simulate(
        Scenario().replace(
            {"run.frames": 2, "cell.relays": 0, "primary.activity": activity, "primary.max_collision": 0.5}
        )
    )
    assert reason in interference_section(result).blocks[1].text


def test_absences_end_when_the_node_returns_or_the_run_does(faulty):
    assert absences(faulty) == {"rs1": [(90, 30)], "rs3": [(20, 30)]}


def test_a_frame_that_is_not_there_is_refused(folder):
    with pytest.raises(InputError, match=r"no frame 120 .* frames 0 to 119"):
        write_report(folder, 120)
    (folder / "trace.msgpack").unlink()
    with pytest.raises(InputError, match="--trace"):
        write_report(folder, 0)
    assert not (folder / "report.html").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
def test_a_torn_trace_serves_and_a_damaged_one_is_named(folder):
    path = folder / "trace.msgpack"
    path.write_bytes(path.read_bytes()[:-100])
    assert "Frame 118 explained" in report(folder, 118).text
    path.write_bytes(b"not a trace")
    with pytest.raises(InputError, match=r"trace\.msgpack is damaged"):
        write_report(folder)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_users_text_stays_text(tmp_path):
    folder = site_run(tmp_path)
    edit_summary(folder, status="failed", error=f"Traceback\n{SCRIPT}", warnings=["<i>odd</i>"])
    page = report(folder)
    assert set(NAMES) <= {cell for row in page.rows for cell in row}
    for text in (f"Traceback\n{SCRIPT}", "<i>odd</i>", "<b>run & more", "failed after 30 of 30 frames"):
        assert text in page.text
    assert (page.tags["script"], page.tags["i"], page.tags["b"]) == (0, 0, len(page.pictures))


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"cell.relays": 0, "cell.subchannels": 1, "cell.direct_users": 1}, "With no relays in use"),
        ({"scheduler.scheme": "no-relay-naive"}, "if a primary user is active in any cluster"),
        ({"cell.direct_users": 0, "run.frames": 1}, "A step is one frame"),
        ({"primary.activity": 1.0}, "40 users got nothing"),
        ({"traffic.model": "poisson", "traffic.rate_kbps": 0}, "no user had data waiting"),
        ({"traffic.model": "constant", "traffic.rate_kbps": 9000, "run.frames": 1}, "Packet delay"),
        ({"traffic.model": "poisson", "primary.activity": 1.0}, "Queues of each cluster"),
        ({"traffic.model": "poisson", "cell.relays": 30}, "12 of 31 clusters"),
    ],
)
def test_unusual_cells(changes, expected, tmp_path):
    assert expected in report(run(tmp_path, changes)).text


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
def test_interrupted_and_killed_runs_say_so(folder):
    edit_summary(folder, status="interrupted", frames=70)
    assert "was interrupted after 70 of 120 frames" in report(folder).text
    (folder / "summary.json").rename(folder / "checkpoint.json")
    page = report(folder)
    assert "still running, or was killed" in page.text
    assert "Cell map" in page.pictures


def test_a_run_whose_oracle_never_started(tmp_path):
    settle_summary(claim_folder(Scenario(), tmp_path), "decentralized", "failed", "the oracle never came")
    page = report(tmp_path)
    assert "failed after 0 of 2,000 frames" in page.text
    assert "the oracle never came" in page.text
    assert not page.pictures
    assert "the oracle never came" in load_result(tmp_path)._repr_html_()


def test_a_run_that_failed_in_its_first_frame(tmp_path):
    (tmp_path / "bad.py").write_text(
        "import cogrelay\n"
        "class Bad(cogrelay.BaseStationScheduler):\n"
        "    def phase_one(self, view, curves): raise ValueError('<no idea>')\n"
        "SCHEMES = {'bad': cogrelay.Scheme(bs=Bad)}\n"
    )
    scenario = Scenario().replace({"scheduler.scheme": "bad"})
    with pytest.raises(RuntimeError):
        simulate(scenario, plugins=[tmp_path / "bad.py"], out=tmp_path / "run", trace=True)
    page = report(tmp_path / "run")
    assert "<no idea>" in page.text
    assert "The trace has no frames" in page.text


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
@pytest.mark.parametrize(("users_per_relay", "direct_users", "subchannels"), [(90, 1000, 4), (1, 10, 256)])
def test_the_page_stays_small_at_the_limits(users_per_relay, direct_users, subchannels, tmp_path):
    sizes = {"users_per_relay": users_per_relay, "direct_users": direct_users, "subchannels": subchannels}
    run(tmp_path, {"run.frames": 1, "cell.relays": 100, **{f"cell.{key}": size for key, size in sizes.items()}})
    assert len(report(tmp_path).rows) < 500
    assert (tmp_path / "report.html").stat().st_size < 200_000  # besides the bitmaps, whose size is fixed


def test_a_long_run_is_thinned_without_losing_its_worst_frame(faulty):
    frames = {name: np.tile(column, 400) for name, column in faulty.frames.items()}
    frames["interference_peak"][24_001], frames["interference_received_peak"][24_001] = 7.0, 1e6
    long = dataclasses.replace(faulty, frames=frames)
    _, received, expected = interference_section(long).blocks
    assert max(len(line.get_xdata()) for axes in convergence(long).figure.axes for line in axes.lines) <= 1000
    assert expected.figure.axes[0].patches[0].get_data().values.max() == 7.0
    assert received.figure.axes[1].lines[0].get_ydata().max() == 1e6


def test_a_folder_that_is_no_run_is_bad_input(folder):
    with pytest.raises(InputError, match="is not a folder"):
        write_report(folder / "users.csv")
    outcome = CliRunner().invoke(cli, ["report", str(folder.parent)])
    assert outcome.exit_code == 2
    assert f"Did you mean {folder}?" in outcome.stderr


def test_an_edited_summary_is_bad_input(folder):
    (folder / "summary.json").write_text('{"format": 1, "frames": 120, "status": "complete"}')
    with pytest.raises(InputError, match="damaged or were edited"):
        write_report(folder)
