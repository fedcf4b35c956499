"""The page of a sweep."""

import dataclasses
import shutil

import numpy as np
import pytest
from scipy import stats

from cogrelay import InputError, load_sweep
from cogrelay.folders import write_report
from cogrelay.reports.measure import Point
from cogrelay.reports.plot_style import scheme_style
from cogrelay.reports.sweep_figure import curves_figure
from cogrelay.reports.sweep_measures import DELAY, EFFICIENCY, LOST, RECEIVED, TOTAL
from cogrelay.reports.sweep_points import Points
from cogrelay.reports.sweep_tables import difference_tables, headline_tables, mean_tables
from tests.cogrelay.reports.pages import SCRIPT, SMALL, report, small_sweep, spoil, sweep_here


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def in_strip(axes, label):
    """For each scheme, the x of its markers in this row of the grey strip."""
    (height,) = [tick.get_position()[1] for tick in axes.get_yticklabels() if tick.get_text() == label]
    pixel = axes.transData.transform((0, height))[1]
    markers = [line for line in axes.lines if line.get_markerfacecolor() == "white"]
    return [
        line.get_xdata().tolist()
        for line in markers
        if line.get_transform().transform(line.get_xydata())[0, 1] == pytest.approx(pixel)
    ]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return small_sweep(tmp_path_factory.mktemp("sweep"))


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "sweep")


def sample(result, column, scheme, value):
    (key,) = result.vary
    return result.rows[column][(result.rows["scheme"] == scheme) & (result.rows[key] == value)]


def interval(values):
    low, high = stats.t.interval(0.95, len(values) - 1, np.mean(values), stats.sem(values))
    return (low + high) / 2, (high - low) / 2


def test_measures_are_in_the_units_that_they_name(loaded):
    points = Points(loaded)
    estimates = {measure: points.at((1,), "ssa", measure)[1:3] for measure in points.measures}
    goodput, received, delay, offered, dropped, expired = (
        sample(loaded, column, "ssa", 8000)
        for column in (
            *("goodput_total", "interference_received_mean", "delay_mean_ms"),
            *("traffic_offered", "traffic_dropped", "traffic_expired"),
        )
    )
    assert min(dropped.sum(), expired.sum()) > 0
    assert estimates[TOTAL] == pytest.approx(interval(goodput * 10 / 4))
    assert estimates[EFFICIENCY] == pytest.approx(interval(goodput / 4))
    assert estimates[RECEIVED] == pytest.approx(interval(received / 10**0.3))
    assert estimates[DELAY] == pytest.approx(interval(delay))
    assert estimates[LOST] == pytest.approx(interval(100 * (dropped + expired) / offered))


def test_differences_are_those_of_a_paired_t_test(loaded):
    goodput = [sample(loaded, "goodput_total_mbps", scheme, 8000) for scheme in ("ssa", "decentralized")]
    test = stats.ttest_rel(*goodput)
    mean, half_width = Points(loaded).difference((1,), "ssa", "decentralized", TOTAL)[1:3]
    assert (mean - half_width, mean + half_width) == pytest.approx(tuple(test.confidence_interval()))
    value, pair, cell, *_ = next(difference_tables(loaded, Points(loaded))).rows[1]
    assert (value, pair, cell.startswith("*")) == ("8000", "ssa − decentralized", test.pvalue < 0.05)


def with_goodput(result, base, other):
    return dataclasses.replace(result, rows=result.rows | {"goodput_total_mbps": np.tile([*base, *other], 2)})


@pytest.mark.parametrize(
    ("other", "cell"),
    [
        ([11.0, 21.1, 31.2], "* +1.10 ± 0.25"),  # though the two schemes' own intervals overlap
        ([9.0, 20.0, 30.4], "-0.2 ± 1.8"),
        ([10 + 1e-8, 20 + 1e-8, 30 + 1e-8], "0.00 ± 0.00"),
    ],
)
def test_a_star_marks_a_clear_difference_and_no_rounding_error(other, cell, loaded):
    result = with_goodput(loaded, [10.0, 20.0, 30.0], other)
    assert next(difference_tables(result, Points(result))).rows[0][2] == cell


def test_only_drops_that_both_schemes_completed_are_paired(loaded):
    result = with_goodput(loaded, [10.0, 20.0, 30.0], [11.0, 22.0, 33.0])
    status = result.rows["status"].copy()
    status[[0, 5]] = "failed"
    point = Points(dataclasses.replace(result, rows=result.rows | {"status": status})).difference(
        (0,), "ssa", "decentralized", TOTAL
    )
    assert (point.drops, point.failed_drops, point.mean) == (1, 2, 2.0)


@pytest.mark.parametrize(
    ("key", "values", "shown"),
    [
        ("scheduler.options.mode", [0, "auto", None], ["0", "auto", "unset"]),
        ("traffic.rate_kbps", [0, [10, 20]], ["0", "[10.0, 20.0]"]),
        ("primary.memory", [False, True], ["false", "true"]),
    ],
)
def test_values_of_any_kind_find_their_rows(key, values, shown):
    result = sweep_here(SMALL.replace({"run.frames": 1}), vary={key: values})
    assert [row[0] for row in next(headline_tables(result)).rows] == shown


def test_lost_packets_stand_beside_delay_in_every_table(loaded):
    for tables in headline_tables(loaded), mean_tables(loaded, Points(loaded)):
        (table,) = (each for each in tables if DELAY.label in each.header)
        assert LOST.label in table.header
        assert {len(row) for row in table.rows} == {len(table.header)}


def test_the_figures_have_interference_delay_and_the_differences(loaded):
    means, differences = loaded.plot()
    assert differences.get_label() == "Against traffic.rate_kbps: paired differences"
    panels = {axes.get_ylabel().replace("\n", " "): axes for axes in (*means.axes, *differences.axes)}
    first, second = (sample(loaded, "delay_mean_ms", scheme, 8000).mean() for scheme in loaded.schemes)
    assert panels[DELAY.label].lines[0].get_ydata()[1] == pytest.approx(first)
    assert panels[f"Δ {DELAY.label}"].lines[1].get_ydata()[1] == pytest.approx(second - first)
    assert RECEIVED.label in panels
    assert "Mbit/s" in means.axes[0].get_ylabel()


@pytest.mark.slow
def test_curves_average_drops_and_nothing_else(original):
    result = load_sweep(original)
    rows, figures = result.rows, result.plot()
    assert [figure.get_label() for figure in figures[:6:2]] == [
        "Against primary.activity, with scheduler.priorities = [1.0]",
        "Against primary.activity, with scheduler.priorities = [1.0, 2.0]",
        "Against scheduler.priorities, with primary.activity = 0.3",
    ]
    assert len(figures) == 10
    chosen = (rows["scheme"] == "decentralized") & (rows["scheduler.priorities"] == "[1.0, 2.0]")
    mean, half_width = interval(rows["goodput_total_mbps"][chosen & (rows["primary.activity"] == 0.3)])
    total = figures[2].axes[0]
    assert total.lines[0].get_xdata().tolist() == [0.1, 0.3, 1.0]
    assert total.lines[0].get_ydata()[1] == pytest.approx(mean)
    assert total.collections[0].get_segments()[1][:, 1] == pytest.approx([mean - half_width, mean + half_width])

    starved = (rows["starved_users"] > 0) & (rows["scheduler.priorities"] == "[1.0]")
    expected = [sorted(set(rows["primary.activity"][starved & (rows["scheme"] == name)])) for name in result.schemes]
    assert in_strip(figures[0].axes[2], "−∞") == expected
    assert "hollow: some user got nothing" in legend(figures[0])


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
def test_starved_failed_and_missing_runs_are_marked_and_not_averaged(folder):
    whole = load_sweep(folder)
    complete = whole.rows["goodput_total_mbps"][1:3]
    row = ["1", "[1.0]", "ssa", "−∞", "n/a", "3 done, 3 starved"]
    assert row in [*mean_tables(whole, Points(whole))][1].rows
    spoil(folder, failed={0, 3, 4, 5}, kept=13)
    page, figure = report(folder), load_sweep(folder).plot()[0]
    assert figure.axes[0].lines[0].get_ydata()[1] == pytest.approx(complete.mean())
    assert in_strip(figure.axes[0], "failed") == [[0.3]]
    assert "some drops failed" in legend(figure)[-1]
    assert {"2 done, 1 failed", "3 failed", "1 done, 2 not run"} <= {row[-1] for row in page.rows if row}
    for text in ("made 13 of 36 runs", "4 runs failed", SCRIPT):
        assert text in page.text
    assert ["primary.activity", "(varied)"] in [row[:2] for row in page.rows]
    assert not page.tags["script"]
    assert not page.bare_units()


@pytest.mark.slow
@pytest.mark.usefixtures("unpainted")
@pytest.mark.filterwarnings("error")
def test_a_sweep_with_no_results(folder):
    spoil(folder, failed={0}, kept=1)
    assert "1 run failed" in report(folder).text
    spoil(folder, kept=0)
    assert "made 0 of 36 runs" in report(folder).text
    assert "made 0 of 36 runs" in load_sweep(folder)._repr_html_()


def test_a_sweep_has_no_frame(loaded):
    with pytest.raises(InputError, match="is a sweep"):
        write_report(loaded.folder, 3)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_varied_files_with_odd_names(tmp_path):
    site = tmp_path / "$a_{$ <i>東.csv"
    site.write_text("x_m,y_m\n100,0\n4000,0\n")
    sweep_here(SMALL, vary={"cell.users": [None, site]}, out=tmp_path / "sweep")
    page = report(tmp_path / "sweep")
    assert {"unset", str(site)} <= {row[0] for row in page.rows if row[1:2] == ["decentralized"]}
    assert "single drop" in page.text
    assert not page.tags["i"]


@pytest.mark.slow
def test_a_sweep_of_schemes_alone():
    means, differences = sweep_here(SMALL, vary={"scheduler.scheme": ["ssa", "no-relay"]}).plot()
    assert means.get_label() == "The schemes side by side"
    assert legend(means)[:2] == ["ssa (baseline 1)", "no-relay (baseline 2)"]
    assert legend(differences)[0] == "no-relay (baseline 2)"


@pytest.mark.parametrize(
    ("key", "values", "label", "scale", "line"),
    [
        ("radio.snr_db", [0.0, 10.0, 20.0], "radio.snr_db (dB)", "linear", "-"),
        ("radio.csit_error", [0.001, 0.01, 0.1], "radio.csit_error", "log", "-"),
        ("scheduler.solver", ["exact", "subgradient"], "scheduler.solver", "linear", "None"),
        ("primary.memory", [False, True], "primary.memory", "linear", "None"),
    ],
)
def test_the_axis_suits_the_values(key, values, label, scale, line):
    curves = {scheme_style("decentralized"): [Point(0, 1.0, np.nan, 1)] * len(values)}
    axes = curves_figure(key, values, {TOTAL: curves}).axes[0]
    assert (axes.get_xlabel(), axes.get_xscale(), axes.lines[0].get_linestyle()) == (label, scale, line)
