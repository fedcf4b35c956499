"""The figures and the claims table, on runs far too short to say anything about the paper."""

import csv
import math
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from cogrelay import theory
from cogrelay.reports.plot_style import new_figure, scheme_style
from cogrelay.reproduction import cases
from cogrelay.reproduction.cases import ACTIVITY, CLUSTER_SIZE, SNR, USERS, Case, Effort, Runs
from cogrelay.reproduction.catalogue import FIGURES
from cogrelay.reproduction.claims import CLAIMS
from cogrelay.reproduction.drawing import Point, draw_series
from cogrelay.reproduction.measures import INTEGRAL, SUM_LOG
from cogrelay.reproduction.verdicts import FAILS, HOLDS, UNDECIDED, Sample, judge, sample_of, weakest
from cogrelay.sweeps import dispatch
from cogrelay.sweeps.job import failure, run_job
from launcher.cli import cli
from launcher.commands.reproduce import command
from tests.cogrelay.sweeps.test_sweep import run_inline
from tests.support import summary_of

TINY = Effort(frames=12, drops=2)


def reproduce(*arguments, effort=TINY):
    """The command's result, and how many runs it made."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cases, "QUICK", effort)
        inline = run_inline(patch)
        return CliRunner().invoke(cli, ["reproduce", "--quick", *map(str, arguments)]), inline.jobs


def rows_of(path, **wanted):
    with path.open(newline="", encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def summaries(scheme, changes=None):
    changes = {"run.frames": TINY.frames, "scheduler.scheme": scheme} | (changes or {})
    return [summary_of(changes | {"run.seed": seed}) for seed in (1, 2)]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    done, jobs = reproduce("--out", folder)
    assert done.exit_code == 0, done.output
    return folder, jobs


def test_every_figure_comes_in_three_forms_and_shared_points_run_once(made):
    folder, jobs = made
    for name in FIGURES:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert rows_of(folder / f"{name}.csv")
        assert name in command.help
    wanted = [
        case.scenario(TINY.frames, drop) for recipe in FIGURES.values() for case in recipe.cases for drop in range(2)
    ]
    assert jobs == len(set(wanted)) < len(wanted)


def test_a_point_is_the_mean_and_interval_of_runs_made_alone(made):
    quiet = {"primary.activity": 0.5, "primary.relay_activity": 1 - 0.5 ** (1 / 6)}
    for figure, where, measure, runs in [
        ("csit", {"series": "ssa", "radio.csit_error": "0.1"}, "goodput_total", ("ssa", {"radio.csit_error": 0.1})),
        ("activity", {"series": "baseline-3", "primary.activity": "0.5"}, "access_probability", ("no-relay", quiet)),
    ]:
        (row,) = rows_of(made[0] / f"{figure}.csv", measure=measure, **where)
        values = [summary[measure] for summary in summaries(*runs)]
        interval = stats.ttest_1samp(values, 0).confidence_interval()
        assert [float(row[name]) for name in ("mean", "low_95", "high_95")] == pytest.approx(
            [np.mean(values), *interval]
        )


def test_a_claim_is_the_paired_interval_of_runs_made_alone(made):
    (row,) = rows_of(made[0] / "claims.csv", claim="Total goodput is above baseline 2", series="paper-pfs")
    papers, baseline = ([run["goodput_total"] for run in summaries(name)] for name in ("paper-pfs", "no-relay"))
    assert [float(row["low_95"]), float(row["high_95"])] == pytest.approx(
        stats.ttest_rel(papers, baseline).confidence_interval()
    )
    markdown = (made[0] / "claims.md").read_text(encoding="utf-8")
    assert all(f"| {claim.statement} |" in markdown for claim in CLAIMS)
    assert f"| {row['claim']} | **{row['verdict']}**" in markdown


def test_starved_points_are_kept_in_the_table_and_marked_in_the_figure(made):
    (row,) = rows_of(made[0] / "activity.csv", series="no-relay", measure=SUM_LOG.name, **{"primary.activity": "0.7"})
    assert (row["mean"], row["low_95"], row["starved_drops"]) == ("-inf", "", "2")
    (at_zero,) = rows_of(made[0] / "cdf.csv", series="no-relay", goodput="0.0")
    assert float(at_zero["mean"]) == pytest.approx(
        np.mean([run["starved_users"] / 40 for run in summaries("no-relay")])
    )

    axes = new_figure().axes[0]
    draw_series(axes, {scheme_style("ssa"): [Point(1, -30.0, 2.0, 2, 0), Point(2, -math.inf, math.nan, 2, 1)]})
    markers = {line.get_xdata()[0]: line.get_markerfacecolor() for line in axes.lines if line.get_marker() == "^"}
    assert markers == {1: scheme_style("ssa").color, 2: "white"}
    assert axes.get_yticklabels()[0].get_text() == "−∞"


def test_the_lemmas_curves_lie_below_the_measured_one(made):
    for fairness in ("weighted", "proportional"):
        rate, value = {}, {}
        for name in ("decentralized", "paper-qos", "paper-pfs"):
            rows = rows_of(made[0] / "curve.csv", series=name, fairness=fairness)
            rate[name], value[name] = np.array([(row["rate"], row["value"]) for row in rows], float).T
        for lemma in ("paper-qos", "paper-pfs"):
            measured = np.interp(rate[lemma], rate["decentralized"], value["decentralized"])
            assert value[lemma][-1] > 0
            assert np.all(value[lemma] <= measured + 1e-3 * value["decentralized"][-1])  # the report's own accuracy


def test_a_folder_resumes_and_keeps_its_other_claims_but_refuses_another_effort(made, tmp_path):
    folder = shutil.copytree(made[0], tmp_path / "copy")
    lines = (folder / "runs.jsonl").read_bytes().splitlines(keepends=True)
    (folder / "runs.jsonl").write_bytes(b"".join(lines[3:]))
    for name in ("activity.png", "claims.md"):
        (folder / name).unlink()
    done, jobs = reproduce("activity", "--out", folder)
    assert (done.exit_code, jobs) == (0, 3)
    for name in ("activity.png", "activity.pdf", "claims.md"):
        assert (folder / name).read_bytes() == (made[0] / name).read_bytes()
    done, jobs = reproduce("--out", folder, effort=Effort(13, 2))
    assert (done.exit_code, jobs) == (2, 0)
    assert "a different reproduction, which differs in: frames" in done.output


def test_a_failed_run_costs_only_the_figures_that_need_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dispatch, "run_job", lambda job: failure("no memory") if b"paper-qos" in job else run_job(job))
    done, _ = reproduce("schemes", "cdf")
    assert done.exit_code == 1
    assert "no memory" in done.output
    assert "these figures are missing: schemes" in done.output
    assert [path.name for path in tmp_path.glob("runs/*-reproduction/*.png")] == ["cdf.png"]


def test_an_unknown_figure_is_refused_with_a_suggestion(tmp_path):
    done, _ = reproduce("activty", "--out", tmp_path / "out")
    assert done.exit_code == 2
    assert "Did you mean activity?" in done.output
    assert not (tmp_path / "out").exists()


def test_the_users_axis_keeps_the_papers_ratio():
    for users in USERS.values:
        cell = USERS.case("ssa", users).scenario(1, 0).cell
        assert (cell.direct_users + 6 * cell.users_per_relay, cell.direct_users) == (users, 2 * cell.users_per_relay)


def test_the_theorem_is_evaluated_at_the_drops_own_gains():
    outcome = run_job(next(iter(Runs(TINY).jobs(CLUSTER_SIZE.case("max-fading", 5)).values())))
    gain = 10 ** (np.array(outcome["users"]["gain_db"]) / 10)
    expected = theory.relay_throughput(gain=gain, power=40.0, subchannels=4, users_per_relay=5, activity=0.3)
    assert INTEGRAL.of(outcome) == pytest.approx(expected.sum())


def finite(*values):
    return Sample(np.array(values, float), np.zeros(len(values)))


@pytest.mark.parametrize(
    ("values", "bounds", "verdict"),
    [
        ((1, 2, 3, 2), (), HOLDS),
        ((-1, -2, -3, -2), (), FAILS),
        ((0.1, 0.1, 0.1, 9), (), UNDECIDED),
        ((0, 0, 0, 0), (), FAILS),
        ((0.99, 1.0, 1.01), (0.95, 1.05), HOLDS),
        ((1.03, 1.05, 1.07), (0.95, 1.05), UNDECIDED),
        ((1.19, 1.2, 1.21), (0.95, 1.05), FAILS),
    ],
)
def test_a_verdict_follows_the_interval(values, bounds, verdict):
    assert judge("", finite(*values), *bounds).verdict == verdict


@pytest.mark.parametrize(
    ("wins", "losses", "verdict"), [(8, 0, HOLDS), (7, 1, UNDECIDED), (0, 8, FAILS), (5, 0, UNDECIDED), (6, 0, HOLDS)]
)
def test_with_starved_users_a_verdict_follows_the_sign_test(wins, losses, verdict):
    def sum_logs(goodputs):
        return sample_of(SUM_LOG, [{"users": {"goodput": goodput}} for goodput in goodputs])

    fewer, more = [0.0, 1e-9, 1e-9], [0.0, 0.0, 1e9]  # starved users count before any goodput does
    finding = judge("", sum_logs([fewer] * wins + [more] * losses) - sum_logs([more] * wins + [fewer] * losses))
    assert (finding.verdict, finding.drops_for, finding.drops_against) == (verdict, wins, losses)
    assert (stats.binomtest(wins, wins + losses).pvalue <= 0.05) == (verdict != UNDECIDED)


class Invented:
    """Stands in for the runs, with a sum-log that is a given function of the case."""

    def __init__(self, sum_log):
        self._sum_log = sum_log

    def of(self, case: Case):
        return [{"users": {"goodput": [math.exp(self._sum_log(case) * (1 + drop / 100))]}} for drop in range(4)]


def ahead(case):
    return case.series == "paper-pfs"


@pytest.mark.parametrize(
    ("statement", "sum_log"),
    [
        ("Sum-log falls as primary activity rises", lambda case: -case.changes[ACTIVITY.column]),
        ("Sum-log rises with the number of users", lambda case: case.changes["cell.direct_users"]),
        ("Sum-log is above baseline 3 at every SNR", ahead),
        (
            "The sum-log lead over baseline 1 is larger at low SNR",
            lambda case: ahead(case) * (30 - case.changes[SNR.column]),
        ),
    ],
)
def test_a_claim_holds_on_data_made_to_fit_it_and_fails_on_the_opposite(statement, sum_log):
    (claim,) = (claim for claim in CLAIMS if claim.statement == statement)
    assert weakest(claim.test(Invented(sum_log), "paper-pfs")).verdict == HOLDS
    assert weakest(claim.test(Invented(lambda case: -sum_log(case)), "paper-pfs")).verdict == FAILS


def test_one_point_is_enough_to_break_a_claim():
    (claim,) = (claim for claim in CLAIMS if claim.statement == "Sum-log is above baseline 3 at every SNR")
    runs = Invented(lambda case: ahead(case) * (-1 if case.changes[SNR.column] == 10 else 1))
    finding = weakest(claim.test(runs, "paper-pfs"))
    assert (finding.verdict, finding.where) == (FAILS, "10 dB")
