"""The page of a run, read as HTML and as the figures that were drawn for it."""

import json
import shutil
from collections import Counter
from html.parser import HTMLParser

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from channel_oracle.results.folder import claim_folder, settle_summary
from channel_oracle.results.summary_table import summary_rows
from cogrelay import InputError, Scenario, load_result, simulate
from cogrelay.reports import write_report
from cogrelay.reports.time_figures import absences
from cogrelay.reports.traced_frame import Fate, read_frame
from launcher.cli import cli

SCRIPT = "<script>document.title='ran'</script>"
NAMES = [SCRIPT, "=2+2", r"$\nonsense{$", '東京 & "co"']
FAULTS = {
    "run.frames": 120,
    "faults.grant_loss": 0.1,
    "faults.outages": [{"relay": 3, "start": 20, "stop": 50}, {"relay": 1, "start": 90, "stop": 500}],
}


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.pictures, self.rows, self.text = Counter(), [], [], [], ""
        self._in_cell = False
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags[tag] += 1
        self.links += [value for name, value in attrs if name in ("src", "href")]
        self.pictures += [value for name, value in attrs if name == "alt"]
        self._in_cell = tag == "td"
        if tag == "tr":
            self.rows.append([])
        if tag == "td":
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data.strip()


def report(folder, frame=None):
    return Parsed(write_report(folder, frame))


def run(folder, changes):
    simulate(Scenario().replace({"run.frames": 30, **changes}), out=folder, trace=True)
    return folder


def site_run(folder):
    """Odd names, users at 0 m and at 50 km, and empty clusters."""
    places = ["0,0", "50000,0", "1000,500", "3000,100"]
    rows = ['"{}",{}\n'.format(name.replace('"', '""'), place) for name, place in zip(NAMES, places, strict=True)]
    (folder / "site.csv").write_text("name,x_m,y_m\n" + "".join(rows), encoding="utf-8")
    return run(folder / "<b>run & more", {"cell.users": folder / "site.csv"})


def edit_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | changes))


@pytest.fixture
def figures(monkeypatch):
    """The figures of the reports that follow, which are kept instead of being painted."""
    kept = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: kept.append(figure))
    return kept


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return run(tmp_path_factory.mktemp("faults"), FAULTS)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def test_the_command_writes_a_whole_page_that_stands_alone(folder):
    outcome = CliRunner().invoke(cli, ["report", str(folder), "--frame", "7"])
    assert (outcome.exit_code, outcome.stdout) == (0, f"Report: {folder / 'report.html'}\n")
    page = Parsed(folder / "report.html")
    assert page.pictures == [
        "Cell map",
        "Goodput by distance, and its distribution",
        "Losses by reason",
        "Convergence",
        "Interference against its limit",
        "Nodes that were away",
        "Who got which subchannel in frame 7",
    ]
    assert all(link.startswith(("#", "data:image/png;base64,iVBOR")) for link in page.links)
    assert not page.tags["script"]
    for label, value in summary_rows(load_result(folder).summary):
        assert any(row[:2] == [label.strip(), value] and row[2] for row in page.rows), label
    assert ["20", "rs3", "down", "scripted outage"] in page.rows
    assert ["faults.grant_loss", "0.1", "chance that a grant is lost"] in page.rows


def test_figures_show_the_runs_numbers(folder, figures):
    write_report(folder)
    result = load_result(folder)
    _, cell_map, _, losses, convergence, interference, _ = figures
    (dots,) = [each for each in cell_map.axes[0].collections if each.get_array() is not None]
    served = result.users["goodput"] > 0
    assert np.array(dots.get_array()) == pytest.approx(result.users["goodput"][served])
    assert np.array(dots.get_offsets())[:, 1] * 1000 == pytest.approx(result.users["y_m"][served])
    assert convergence.axes[0].lines[0].get_ydata()[-1] == pytest.approx(result.summary["goodput_total"])
    assert interference.axes[0].patches[0].get_data().values.max() == result.summary["interference_peak"]
    _, *frames = result.trace()
    sent_by_bs = sum(np.sum(frame["clusters"][0]["rate"]) for frame in frames) / len(frames)
    assert sum(bar.get_width() for bar in losses.axes[0].patches) == pytest.approx(sent_by_bs)


def test_absences_end_when_the_node_returns_or_the_run_does(original):
    assert absences(load_result(original)) == {"rs1": [(90, 30)], "rs3": [(20, 30)]}


@pytest.mark.parametrize("changes", [FAULTS, {"scheduler.scheme": "no-relay", "run.frames": 60}])
def test_explained_packets_agree_with_the_oracles_own_accounts(changes, tmp_path):
    result = load_result(run(tmp_path, changes))
    count, goodput, bits = result.summary["frames"], np.zeros(40), Counter()
    for number in range(count):
        for packet in read_frame(tmp_path / "trace.msgpack", number).packets:
            bits[packet.fate] += packet.rate
            if packet.fate in (Fate.DECODED, Fate.OUTAGE):
                assert (packet.rate <= packet.capacity * (1 + 1e-9)) == (packet.fate is Fate.DECODED)
            if packet.fate is Fate.DECODED and not packet.to_relay:
                goodput[packet.receiver] += packet.rate / count
    assert goodput == pytest.approx(result.users["goodput"])
    for fate, reason in (Fate.OUTAGE, "outage"), (Fate.PRIMARY_USER, "primary_user"), (Fate.RELAY_DOWN, "node_down"):
        assert bits[fate] == pytest.approx(result.summary["losses"][reason]["bits"])
    assert (bits[Fate.RELAY_DOWN] > 0) == (changes is FAULTS)


def test_the_default_frame_has_both_hops_and_both_kinds_of_loss(original):
    packets = read_frame(original / "trace.msgpack", None).packets
    assert any(packet.sender and packet.fate is Fate.DECODED for packet in packets)
    assert len({packet.fate for packet in packets}) >= 3


def test_a_frame_that_is_not_there_is_refused(folder):
    with pytest.raises(InputError, match=r"no frame 120 .* frames 0 to 119"):
        write_report(folder, 120)
    (folder / "trace.msgpack").unlink()
    with pytest.raises(InputError, match="--trace"):
        write_report(folder, 0)
    assert not (folder / "report.html").exists()


def test_a_torn_trace_serves_and_a_damaged_one_is_named(folder, figures):
    path = folder / "trace.msgpack"
    path.write_bytes(path.read_bytes()[:-100])
    assert "Frame 118 explained" in report(folder, 118).text
    path.write_bytes(b"not a trace")
    with pytest.raises(InputError, match=r"trace\.msgpack is damaged"):
        write_report(folder)


@pytest.mark.filterwarnings("error")
def test_users_text_stays_text(tmp_path):
    folder = site_run(tmp_path)
    edit_summary(folder, status="failed", error=f"Traceback\n{SCRIPT}", warnings=["<i>odd</i>"])
    page = report(folder)
    assert set(NAMES) <= {cell for row in page.rows for cell in row}
    for text in (f"Traceback\n{SCRIPT}", "<i>odd</i>", "<b>run & more", "failed after 30 of 30 frames"):
        assert text in page.text
    assert (page.tags["script"], page.tags["i"], page.tags["b"]) == (0, 0, len(page.pictures))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"cell.relays": 0, "cell.subchannels": 1, "cell.direct_users": 1}, "With no relays in use"),
        ({"scheduler.scheme": "no-relay-naive"}, "if a primary user is active in any cluster"),
        ({"cell.direct_users": 0, "run.frames": 1}, "A step is one frame"),
        ({"primary.activity": 1.0}, "40 users got nothing"),
    ],
)
def test_unusual_cells(changes, expected, tmp_path, figures):
    assert expected in report(run(tmp_path, changes)).text


def test_interrupted_and_killed_runs_say_so(folder, figures):
    edit_summary(folder, status="interrupted", frames=70)
    assert "was interrupted after 70 of 120 frames" in report(folder).text
    (folder / "summary.json").rename(folder / "checkpoint.json")
    page = report(folder)
    assert "still going, or was killed" in page.text
    assert "Cell map" in page.pictures


def test_a_run_whose_oracle_never_started(tmp_path):
    settle_summary(claim_folder(Scenario(), tmp_path), "decentralized", "failed", "the oracle never came")
    page = report(tmp_path)
    assert "failed after 0 of 2,000 frames" in page.text
    assert "the oracle never came" in page.text
    assert not page.pictures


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


@pytest.mark.parametrize(("users_per_relay", "direct_users", "subchannels"), [(90, 1000, 4), (1, 10, 256)])
def test_the_page_stays_small_at_the_limits(users_per_relay, direct_users, subchannels, tmp_path, figures):
    sizes = {"users_per_relay": users_per_relay, "direct_users": direct_users, "subchannels": subchannels}
    run(tmp_path, {"run.frames": 1, "cell.relays": 100, **{f"cell.{key}": size for key, size in sizes.items()}})
    assert len(report(tmp_path).rows) < 500
    assert (tmp_path / "report.html").stat().st_size < 200_000  # besides the bitmaps, whose size is fixed


def test_a_long_run_is_thinned_without_losing_its_worst_frame(folder, figures):
    header, *rows = (folder / "frames.csv").read_text().splitlines(keepends=True)
    spike = rows[0].split(",")
    spike[header.split(",").index("interference_peak")] = "7.0"
    (folder / "frames.csv").write_text("".join([header, *rows * 200, ",".join(spike), *rows * 217]))
    write_report(folder)
    convergence, interference = figures[4:6]
    assert max(len(line.get_xdata()) for axes in convergence.axes for line in axes.lines) <= 1000
    assert interference.axes[0].patches[0].get_data().values.max() == 7.0


def test_a_folder_that_is_no_run_is_bad_input(folder):
    with pytest.raises(InputError, match="is not a folder"):
        write_report(folder / "users.csv")
    outcome = CliRunner().invoke(cli, ["report", str(folder.parent)])
    assert outcome.exit_code == 2
    assert f"Did you mean {folder}?" in outcome.stderr


def test_an_edited_summary_is_bad_input(folder, figures):
    (folder / "summary.json").write_text('{"format": 1, "frames": 120, "status": "complete"}')
    with pytest.raises(InputError, match="damaged or were edited"):
        write_report(folder)
