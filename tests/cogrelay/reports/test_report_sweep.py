"""The page of a sweep."""

import json
import math
import shutil

import numpy as np
import pytest
from scipy import stats

from cogrelay import InputError, Scenario, load_sweep, sweep
from cogrelay.reports import write_report
from cogrelay.reports.sweep_figure import curves_figure
from cogrelay.reports.sweep_points import MEASURES, Point
from cogrelay.sweeps.journal import JOURNAL
from tests.cogrelay.reports.test_report import SCRIPT, figures, report  # noqa: F401 (a fixture)

SMALL = Scenario().replace({"run.frames": 40, "cell.relays": 2, "cell.users_per_relay": 1, "cell.direct_users": 2})
VARY = {"primary.activity": [0.3, 0.1, 1.0], "scheduler.priorities": [[1.0], [1.0, 2.0]]}


def small_sweep(folder):
    sweep(SMALL, vary=VARY, schemes=["decentralized", "ssa"], drops=3, workers=1, out=folder)
    return folder


def spoil(folder, failed=(), kept=math.inf):
    entries = [json.loads(line) for line in (folder / JOURNAL).read_text().splitlines()]
    for entry in entries:
        if entry["run"] in failed:
            entry["outcome"] |= {"status": "failed", "error": SCRIPT}
    (folder / JOURNAL).write_text("".join(json.dumps(entry) + "\n" for entry in entries if entry["run"] < kept))


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def marked(axes, mark):
    return [line.get_xdata().tolist() for line in axes.lines if mark in str(line.get_marker())]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return small_sweep(tmp_path_factory.mktemp("sweep"))


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "sweep")


@pytest.fixture
def drawn(request):
    return request.getfixturevalue("figures")


def test_curves_average_drops_and_nothing_else(folder, drawn):
    page, rows = report(folder), load_sweep(folder).rows
    assert page.pictures[:3] == [
        "Against primary.activity, with scheduler.priorities = [1.0]",
        "Against primary.activity, with scheduler.priorities = [1.0, 2.0]",
        "Against scheduler.priorities, with primary.activity = 0.3",
    ]
    assert len(page.pictures) == 5
    chosen = (rows["scheme"] == "decentralized") & (rows["scheduler.priorities"] == "[1.0, 2.0]")
    sample = rows["goodput_total"][chosen & (rows["primary.activity"] == 0.3)]
    low, high = stats.t.interval(0.95, 2, sample.mean(), stats.sem(sample))
    total = drawn[1].axes[1]
    assert total.lines[0].get_xdata().tolist() == [0.1, 0.3, 1.0]
    assert total.lines[0].get_ydata()[1] == pytest.approx(sample.mean())
    assert total.collections[0].get_segments()[1][:, 1] == pytest.approx([low, high])
    (row,) = [row for row in page.rows if row[:3] == ["0.3", "[1.0, 2.0]", "decentralized"]]
    assert row[4] == f"{sample.mean():.4g} ± {(high - low) / 2:.3g}"
    assert ["primary.activity", "(varied)"] in [row[:2] for row in page.rows]


def test_starved_points_are_marked(folder, drawn):
    page = report(folder)
    rows = load_sweep(folder).rows
    starved = (rows["starved_users"] > 0) & (rows["scheduler.priorities"] == "[1.0]")
    expected = [
        sorted(set(rows["primary.activity"][starved & (rows["scheme"] == name)])) for name in ("decentralized", "ssa")
    ]
    assert marked(drawn[0].axes[0], "downarrow") == expected
    assert "users starved: no value" in legend(drawn[0])
    assert ["1", "[1.0]", "ssa", "−∞", "0 ± 0", "0 ± 0", "n/a", "3 done, 3 starved"] in page.rows


def test_failed_and_missing_runs_are_marked_and_not_averaged(folder, drawn):
    complete = load_sweep(folder).rows["goodput_total"][1:3]
    spoil(folder, failed={0, 3, 4, 5}, kept=13)
    page = report(folder)
    total = drawn[0].axes[1]
    assert total.lines[0].get_ydata()[1] == pytest.approx(complete.mean())
    assert marked(total, "times") == [[0.3]]
    assert {"failed: no value", "hollow: some drops failed or not run"} <= set(legend(drawn[0]))
    assert {"2 done, 1 failed", "3 failed", "1 done, 2 not run"} <= {row[-1] for row in page.rows if row}
    for text in ("made 13 of 36 runs", "4 runs failed", SCRIPT):
        assert text in page.text
    assert not page.tags["script"]


@pytest.mark.filterwarnings("error")
def test_a_sweep_with_no_results(folder, drawn):
    spoil(folder, failed={0}, kept=1)
    assert "1 run failed" in report(folder).text
    spoil(folder, kept=0)
    assert "made 0 of 36 runs" in report(folder).text


def test_a_sweep_has_no_frame(folder):
    with pytest.raises(InputError, match="is a sweep"):
        write_report(folder, 3)


@pytest.mark.filterwarnings("error")
def test_varied_files_with_odd_names(tmp_path):
    site = tmp_path / "$a_{$ <i>東.csv"
    site.write_text("x_m,y_m\n100,0\n4000,0\n")
    sweep(SMALL, vary={"cell.users": [None, site]}, workers=1, out=tmp_path / "sweep")
    page = report(tmp_path / "sweep")
    assert {"unset", str(site)} <= {row[0] for row in page.rows if row[1:2] == ["decentralized"]}
    assert "single drop" in page.text
    assert not page.tags["i"]


def test_a_sweep_of_schemes_alone(tmp_path, drawn):
    sweep(SMALL, vary={"scheduler.scheme": ["ssa", "no-relay"]}, workers=1, out=tmp_path)
    assert report(tmp_path).pictures == ["The schemes side by side"]
    assert legend(drawn[0])[:2] == ["ssa (baseline 1)", "no-relay (baseline 2)"]


@pytest.mark.parametrize(
    ("key", "values", "label", "scale", "line"),
    [
        ("radio.snr_db", [0.0, 10.0, 20.0], "radio.snr_db (dB)", "linear", "-"),
        ("radio.csit_error", [0.001, 0.01, 0.1], "radio.csit_error", "log", "-"),
        ("scheduler.solver", ["exact", "subgradient"], "scheduler.solver", "linear", "None"),
    ],
)
def test_the_axis_suits_the_values(key, values, label, scale, line):
    point = Point(1, 0, 0, dict.fromkeys(MEASURES, (1.0, np.nan)))
    axes = curves_figure(key, values, {"decentralized": [point] * len(values)}, 1).axes[0]
    assert (axes.get_xlabel(), axes.get_xscale(), axes.lines[0].get_linestyle()) == (label, scale, line)
