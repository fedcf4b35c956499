"""The cells behind the figures, and what is measured on them."""

import math
import sys

import numpy as np
import pytest

from cogrelay import InputError, theory
from cogrelay.reports.measure import Point
from cogrelay.reports.plot_style import new_figure, scheme_style
from cogrelay.reproduction import cases, measures
from cogrelay.reproduction.cases import CELL_SIZE, CLUSTER_SIZE, PREMISE_SIZE, USERS, Effort, Runs
from cogrelay.reproduction.catalogue import FIGURES
from cogrelay.reproduction.claims import CLAIMS
from cogrelay.reproduction.drawing import draw_series, style_of
from cogrelay.reproduction.optimum_job import pack_share_job, run_share_job
from cogrelay.reproduction.reproduce import Reproduction
from cogrelay.reproduction.rulings import cases_of
from cogrelay.sweeps.job import run_job
from cogrelay.verification.share import Replay
from launcher.commands.reproduce import command

TINY = Effort(frames=12, drops=1)


def runs_of(case, effort=TINY):
    runs = Runs(effort)
    for job in runs.jobs([case]):
        runs.enter(job.name, run_job(job.packed))
    return runs


def test_the_users_axis_keeps_the_papers_ratio():
    for users in USERS.values:
        cell = USERS.case("ssa", users).scenario(1, 0).cell
        assert (cell.direct_users + 6 * cell.users_per_relay, cell.direct_users) == (users, 2 * cell.users_per_relay)


def test_the_figures_of_the_first_release_remain_and_the_help_names_all():
    first = {"activity", "distance", "cdf", "snr", "users", "csit", "curve", "theorem", "backhaul", "schemes"}
    assert first <= set(FIGURES)
    assert [name for name in FIGURES if name not in command.help] == []


def test_no_claim_uses_a_scheme_beyond_the_papers_model_and_no_case_changes_the_unit():
    of_claims = [case for claim in CLAIMS for case in cases_of(claim)]
    assert "buffered" not in {case.scheme for case in of_claims}
    for case in [*of_claims, *(case for recipe in FIGURES.values() for case in recipe.cases)]:
        assert not {"radio.bandwidth_mhz", "cell.subchannels"} & set(case.changes)


@pytest.mark.parametrize(
    ("case", "formula", "throughput", "sizes"),
    [
        (CLUSTER_SIZE.case("max-fading", 5), measures.INTEGRAL, theory.relay_throughput, {}),
        (
            cases.NO_RELAY_ACTIVITY.case("no-relay", 0.3),
            measures.NO_RELAY_FORMULA,
            theory.no_relay_throughput,
            {"relays": 6},
        ),
    ],
)
def test_a_formula_is_evaluated_at_the_drops_own_gains(case, formula, throughput, sizes):
    (outcome,) = runs_of(case).of(case)
    gain = 10 ** (np.array(outcome["users"]["gain_db"]) / 10)
    expected = throughput(gain=gain, power=40.0, subchannels=4, users_per_relay=5, activity=0.3, **sizes)
    assert formula.of(outcome) == pytest.approx(expected.sum())


def test_sum_log_in_kbit_per_second_is_that_of_the_users_goodput():
    case = cases.LAW_SIZE.case("paper-pfs", 4)
    (outcome,) = runs_of(case).of(case)
    kbps = np.array(outcome["users"]["goodput"]) / outcome["goodput_total"] * outcome["goodput_total_mbps"] * 1000
    assert measures.SUM_LOG_KBPS.of(outcome) == pytest.approx(np.log(kbps).sum())
    assert outcome["users"]["gain_db"] == [0] * 4


@pytest.mark.slow
def test_a_share_job_sums_frames_that_come_after_the_weights_have_settled():
    scenario = PREMISE_SIZE.case("paper-pfs", 2).scenario(frames=1000, drop=1)
    replay, samples = Replay(scenario), []
    for frame in range(351):
        samples.append(replay.sample_next()) if frame in (250, 350) else replay.cell.step()
    outcome = run_share_job(pack_share_job(scenario))
    assert outcome["distributed"] == pytest.approx(sum(sample.distributed for sample in samples))
    assert outcome["optimum"] == pytest.approx(sum(sample.optimum for sample in samples))


def test_without_the_extra_only_the_optimum_is_left_out(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    assert Reproduction([], TINY).names == [name for name in FIGURES if name != "optimum"]
    assert "the figure `optimum` and its claims are left out" in caplog.text
    with pytest.raises(InputError, match="install the `optimum` extra"):
        Reproduction(["optimum"], TINY)
    assert (
        "install the `optimum` extra"
        in run_share_job(pack_share_job(CELL_SIZE.case("paper-pfs", 2).scenario(2, 0)))["error"]
    )


def test_a_starved_point_is_hollow_and_in_a_strip():
    axes = new_figure().axes[0]
    draw_series(axes, {scheme_style("ssa"): [Point(1, -30.0, 2.0, 2, 0), Point(2, -math.inf, math.nan, 2, 1)]})
    markers = {line.get_xdata()[0]: line.get_markerfacecolor() for line in axes.lines if line.get_marker() == "^"}
    assert markers == {1: scheme_style("ssa").color, 2: "white"}
    assert axes.get_yticklabels()[0].get_text() == "−∞"


def test_only_the_reproduction_marks_our_scheme():
    assert style_of("decentralized").label == "decentralized (ours)"
    assert style_of("ssa") == scheme_style("ssa")
