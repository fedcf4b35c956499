"""One measure of a sweep as a figure, a CSV file and a LaTeX table."""

import csv
import dataclasses
import re
import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread
from scipy import stats

from cogrelay import InputError, load_sweep, simulate
from cogrelay.reports.latex import escaped
from launcher.cli import cli
from tests.cogrelay.reports.pages import SMALL, spoil, sweep_here
from tests.support import ROOT

SITE = "name,x_m,y_m\nweb,500,0\nvideo,3200,100\n"
ODD_NAMES = ["[a]_b & 50% #1 {", r"*\end{table}$^~", '東京 "é" <ø|>`--', "=1+1"]


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def interval(values):
    return [np.mean(values), *stats.t.interval(0.95, len(values) - 1, np.mean(values), stats.sem(values))]


def delays(result, rate_kbps, scheme):
    rows = result.rows
    return rows["delay_mean_ms"][(rows["traffic.rate_kbps"] == rate_kbps) & (rows["scheme"] == scheme)]


@pytest.fixture(scope="module")
def odd():
    """Two varied keys. Every name holds characters that LaTeX, matplotlib or a spreadsheet would act on."""
    vary = {"radio.snr_db": [0, 10], "scheduler.options.a_b": ODD_NAMES}
    result = sweep_here(SMALL.replace({"run.frames": 3}), vary=vary, schemes=["ssa"])
    scheme = np.full(8, ODD_NAMES[1], object)
    return dataclasses.replace(result, schemes=[ODD_NAMES[1]], rows=result.rows | {"scheme": scheme})


def test_the_command_writes_means_and_t_intervals(loaded, tmp_path):
    path = tmp_path / "new" / "delay.csv"
    done = CliRunner().invoke(cli, ["export", str(loaded.folder), "--measure=delay_mean_ms", f"--out={path}"])
    assert done.exit_code == 0, done.output
    assert "were not delivered" in done.stderr
    rows = read_csv(path)
    assert list(rows[0]) == ["traffic.rate_kbps", "scheme", "mean", "low", "high"]
    assert len(rows) == 4
    for rate, scheme, *numbers in map(dict.values, rows):
        assert list(map(float, numbers)) == pytest.approx(interval(delays(loaded, float(rate), scheme)))


def test_the_figure_has_the_intervals_and_needs_no_colour(loaded):
    (axes,) = loaded.plot("delay_mean_ms").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Offered load per user (kbit/s)", "Mean delay (ms)")
    for bars, scheme in zip(axes.collections, loaded.schemes, strict=True):
        assert bars.get_segments()[1][:, 1] == pytest.approx(interval(delays(loaded, 8000, scheme))[1:])
    first, second, *_ = axes.figure.legends[0].legend_handles
    assert first.get_marker() != second.get_marker()
    assert first.get_linestyle() != second.get_linestyle()


def test_an_axis_does_not_follow_an_interval_to_a_negative_delay(loaded):
    scattered = np.tile([1.0, 2.0, 90.0], 4)  # the interval is 31 ± 127
    result = dataclasses.replace(loaded, rows=loaded.rows | {"delay_mean_ms": scattered, "sum_log_goodput": scattered})
    low, high = result.plot("delay_mean_ms").axes[0].get_ylim()
    assert -10 < low <= 0 < 158 < high
    assert result.plot("sum_log_goodput").axes[0].get_ylim()[0] < -96


def test_each_form_of_figure_is_one_column_wide(loaded, tmp_path):
    pdf, svg, png = (loaded.export("jain_index", tmp_path / f"a.{kind}") for kind in ("PDF", "svg", "png"))
    assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf.read_bytes())
    assert b"/Type3" not in pdf.read_bytes()
    assert 'width="252pt"' in svg.read_text()
    assert imread(png).shape[1] == 3.5 * 600


def test_one_users_measure_is_that_of_the_runs_made_alone(tmp_path):
    (tmp_path / "site.csv").write_text(SITE)
    cell = SMALL.replace({"cell.users": tmp_path / "site.csv", "traffic.model": "poisson"})
    result = sweep_here(cell, drops=2)
    alone = [simulate(cell.replace({"run.seed": seed})).users["delay_mean_ms"] for seed in (1, 2)]
    for user, user_id in ("video", 1), (0, 0), ("0", 0):
        (row,) = read_csv(result.export("delay_mean_ms", tmp_path / "a.csv", user=user))
        assert float(row["mean"]) == pytest.approx(np.mean(alone, axis=0)[user_id])
    assert result.plot("goodput_mbps", user=1).axes[0].get_ylabel() == "Goodput for video (Mbit/s)"
    with pytest.raises(InputError, match="vidoe"):
        result.plot("delay_mean_ms", user="vidoe")
    with pytest.raises(InputError, match="not a measure of one user"):
        result.plot("jain_index", user="video")


def test_a_user_that_only_some_points_have_has_no_value_at_the_others(tmp_path):
    result = sweep_here(SMALL.replace({"run.frames": 3}), vary={"cell.relays": [1, 2]})
    rows = read_csv(result.export("goodput_mbps", tmp_path / "a.csv", user=3))
    assert [bool(row["mean"]) for row in rows] == [False, True]


def test_other_keys_become_curves_and_any_key_can_be_the_x_axis(odd):
    goodput = odd.rows["goodput_total_mbps"]
    figure = odd.plot("goodput_total_mbps")
    assert len(figure.axes[0].collections) == len(ODD_NAMES)
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(goodput[::4])
    other = odd.plot("goodput_total_mbps", against="scheduler.options.a_b")
    assert other.axes[0].lines[0].get_ydata() == pytest.approx(goodput[:4])


@pytest.mark.filterwarnings("error")
def test_names_stay_text_in_every_form(odd, tmp_path):
    odd.export("goodput_total_mbps", tmp_path / "a.svg")
    assert read_csv(odd.export("goodput_total_mbps", tmp_path / "a.csv"))[3]["scheduler.options.a_b"] == "'=1+1"
    text = odd.export("goodput_total_mbps", tmp_path / "a.tex").read_text(encoding="ascii")
    assert text.count(r"\end{table}") == 1
    assert {len(re.findall(r"(?<!\\)&", line)) for line in text.splitlines() if line.endswith(r"\\")} == {2}
    assert escaped("é_東") == r"\'{e}\_{[}U+6771]"


def test_the_latex_table_has_a_column_for_each_scheme(loaded, tmp_path):
    text = loaded.export("delay_mean_ms", tmp_path / "a.tex").read_text()
    cells = re.search(r"8000 & \$(.*) \\pm (.*)\$ & \$(.*) \\pm (.*)\$", text).groups()
    expected = [interval(delays(loaded, 8000, scheme)) for scheme in loaded.schemes]
    assert list(map(float, cells)) == pytest.approx(
        [x for mean, low, _ in expected for x in (mean, mean - low)], rel=0.05
    )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex with booktabs")
def test_the_latex_table_compiles(odd, loaded, tmp_path):
    loaded.export("sum_log_goodput", tmp_path / "usual.tex")
    odd.export("sum_log_goodput", tmp_path / "a.tex")
    (tmp_path / "b.tex").write_text(escaped("".join(map(chr, range(0x400)))))
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\setlength{\textwidth}{3.5in}\begin{document}"
        r"\input{usual}\typeout{ODD NAMES}\input{a}\input{b}\end{document}"
    )
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")
    assert b"Overfull" not in done.stdout.partition(b"ODD NAMES")[0]


def test_failed_and_missing_runs_are_left_out_with_a_warning(loaded, tmp_path, caplog):
    spoil(folder := shutil.copytree(loaded.folder, tmp_path / "sweep"), failed={0}, kept=9)
    rows = read_csv(load_sweep(folder).export("delay_mean_ms", tmp_path / "a.csv"))
    assert float(rows[0]["mean"]) == pytest.approx(delays(loaded, 1000, "decentralized")[1:].mean())
    assert rows[3]["mean"] == ""
    assert "up to 3 drops" in load_sweep(folder).export("jain_index", tmp_path / "a.tex").read_text()
    assert "only 8 of the sweep's 12 runs" in caplog.text


@pytest.mark.parametrize(
    ("measure", "name", "options", "message"),
    [
        ("delay_mean", "a.csv", {}, "Did you mean delay_mean_ms?"),
        ("digest", "a.csv", {}, "not a measure"),
        ("rounding_loss", "a.csv", {}, "no run of this sweep has a value"),
        ("jain_index", "a.xlsx", {}, "must end in"),
        ("jain_index", "sweep.csv", {}, "the sweep's own results"),
        ("jain_index", "a.pdf", {"against": "radio.snr_db"}, "varies: traffic.rate_kbps"),
    ],
)
def test_a_wrong_request_is_refused_and_writes_nothing(measure, name, options, message, loaded):
    before = {path: path.read_bytes() for path in loaded.folder.iterdir()}
    with pytest.raises(InputError, match=message):
        loaded.export(measure, loaded.folder / name, **options)
    assert {path: path.read_bytes() for path in loaded.folder.iterdir()} == before


@pytest.mark.parametrize("saved", ["format1", "format2"])
def test_sweeps_of_older_releases_export_but_have_no_single_users(saved, tmp_path):
    result = load_sweep(ROOT / "tests" / "data" / saved / "sweep")
    rows = read_csv(result.export("goodput_total", tmp_path / "a.csv"))
    assert float(rows[0]["mean"]) == pytest.approx(result.rows["goodput_total"][:2].mean())
    with pytest.raises(InputError, match="no figures for single users"):
        result.plot("goodput_mbps", user=0)
