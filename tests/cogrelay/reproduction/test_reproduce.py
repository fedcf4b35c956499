"""The figures and the claims table, on runs far too short to say anything about the paper."""

import csv
import json
import shutil

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from cogrelay.reproduction import cases
from cogrelay.reproduction.cases import Effort, Runs
from cogrelay.reproduction.catalogue import FIGURES
from cogrelay.reproduction.claims import CLAIMS
from cogrelay.reproduction.measures import SUM_LOG
from cogrelay.sweeps import dispatch
from cogrelay.sweeps.job import failure, run_job
from cogrelay.sweeps.journal import read_journal
from launcher.cli import cli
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


@pytest.mark.slow
def test_every_figure_comes_in_three_forms_and_shared_points_run_once(made):
    folder, jobs = made
    for name in FIGURES:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert rows_of(folder / f"{name}.csv")
    wanted = [job.name for recipe in FIGURES.values() for job in Runs(TINY).jobs(recipe.cases)]
    run = [json.loads(line)["run"] for line in (folder / "runs.jsonl").read_bytes().splitlines()]
    assert jobs == len(run) == len(set(run))
    assert len(set(wanted)) < len(wanted)
    assert set(wanted) <= set(run)


@pytest.mark.slow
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


@pytest.mark.slow
def test_net_goodput_is_compared_drop_by_drop_with_free_control_in_the_same_cell(made):
    size = {"cell.users_per_relay": 2}
    (row,) = rows_of(
        made[0] / "signalling.csv",
        series="central-cqi",
        measure="relative_geometric_mean_goodput",
        **{"cell.users_per_relay": "2"},
    )
    charged = summaries("central-cqi", size | {"control.coding": "compact", "control.bits_per_symbol": 1})
    free = summaries("decentralized", size)
    leads = np.subtract(*([run["sum_log_goodput"] for run in runs] for runs in (charged, free)))
    assert float(row["mean"]) == pytest.approx(np.exp(leads / 22).mean())  # the cell has 22 users


@pytest.mark.slow
def test_rates_keep_their_unit_in_the_tables_and_come_in_mbit_per_second_too(made):
    (row,) = rows_of(made[0] / "schemes.csv", series="ssa", measure="goodput_total")
    assert row["unit"] == "bit/s/Hz of one subchannel"
    assert float(row["mean_mbps"]) == pytest.approx(np.mean([run["goodput_total_mbps"] for run in summaries("ssa")]))


@pytest.mark.slow
def test_axes_show_mbit_per_second_and_never_a_bare_bit_per_second_per_hertz(made):
    runs = Runs(TINY, dict(read_journal(made[0])))
    figures = {name: recipe.draw(runs) for name, recipe in FIGURES.items()}
    labels = [
        text
        for figure, _ in figures.values()
        for axes in figure.axes
        for text in (axes.get_xlabel(), axes.get_ylabel())
    ]
    assert not [label for label in labels if "bit/s/Hz" in label.replace("bit/s/Hz of one subchannel", "")]
    figure, rows = figures["csit"]
    assert figure.axes[0].get_ylabel() == "Total goodput (Mbit/s)"
    assert figure.axes[0].lines[0].get_ydata()[0] == pytest.approx(rows[0]["mean_mbps"])


@pytest.mark.slow
def test_a_claim_is_the_paired_interval_of_runs_made_alone(made):
    (row,) = rows_of(
        made[0] / "claims.csv",
        claim="All users together get more than under baseline 2",
        series="paper-pfs",
        assumption="",
    )
    papers, baseline = ([run["goodput_total"] for run in summaries(name)] for name in ("paper-pfs", "no-relay"))
    assert [float(row["low_95"]), float(row["high_95"])] == pytest.approx(
        stats.ttest_rel(papers, baseline).confidence_interval()
    )
    markdown = (made[0] / "claims.md").read_text(encoding="utf-8")
    assert all(f"| {claim.statement} |" in markdown for claim in CLAIMS)
    assert f"| {row['section']} | {row['claim']} | cdf | **{row['verdict']}**" in markdown


@pytest.mark.slow
def test_starved_points_are_kept_in_the_table(made):
    (row,) = rows_of(made[0] / "activity.csv", series="no-relay", measure=SUM_LOG.name, **{"primary.activity": "0.7"})
    assert (row["mean"], row["low_95"], row["starved_drops"]) == ("-inf", "", "2")
    (at_zero,) = rows_of(made[0] / "cdf.csv", series="no-relay", goodput="0.0")
    assert float(at_zero["mean"]) == pytest.approx(
        np.mean([run["starved_users"] / 40 for run in summaries("no-relay")])
    )


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_folder_resumes_and_keeps_its_other_claims_but_refuses_another_effort(made, tmp_path):
    folder = shutil.copytree(made[0], tmp_path / "copy")
    lines = (folder / "runs.jsonl").read_bytes().splitlines(keepends=True)
    (folder / "runs.jsonl").write_bytes(b"".join(lines[3:]))
    for name in ("activity.png", "claims.md"):
        (folder / name).unlink()
    done, jobs = reproduce("activity", "--out", folder)
    assert (done.exit_code, jobs) == (0, 3)
    assert f"The paper's claims: {sum(claim.figure == 'activity' for claim in CLAIMS)} (" in done.output
    for name in ("activity.png", "activity.pdf", "claims.md"):
        assert (folder / name).read_bytes() == (made[0] / name).read_bytes()
    done, jobs = reproduce("--out", folder, effort=Effort(13, 2))
    assert (done.exit_code, jobs) == (2, 0)
    assert "a different reproduction, which differs in: frames" in done.output


@pytest.mark.slow
def test_a_failed_run_costs_only_the_figures_that_need_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dispatch, "run_job", lambda job: failure("no memory") if b"paper-qos" in job else run_job(job))
    done, _ = reproduce("schemes", "cdf")
    assert done.exit_code == 1
    assert "no memory" in done.output
    assert "these are missing: the figure schemes" in done.output
    assert [path.name for path in tmp_path.glob("runs/*-reproduction/*.png")] == ["cdf.png"]


@pytest.mark.slow
def test_one_figure_brings_only_its_own_claims_though_its_runs_would_serve_others(made, tmp_path):
    for name in ("runs.jsonl", "reproduction.json"):
        shutil.copy(made[0] / name, tmp_path)
    done, jobs = reproduce("snr", "--out", tmp_path)
    assert (done.exit_code, jobs) == (0, 0)
    assert "The paper's claims: 6 (" in done.output
    assert {row["figure"] for row in rows_of(tmp_path / "claims.csv")} == {"snr"}


@pytest.mark.slow
def test_a_claim_is_run_under_other_assumptions_and_has_no_verdict_until_then(tmp_path, monkeypatch):
    def invented(job, broken=False):
        keys = msgspec.msgpack.decode(job)["keys"]
        far = keys["primary.distance_m"] == 5000
        if far and broken:
            return failure("no memory")
        total = {"no-relay": 1 if far else 50, "ssa": 1}.get(keys["scheduler.scheme"], 10)
        return real | {"goodput_total": total}

    real = run_job(next(Runs(TINY).jobs([cases.Case("ssa")])).packed)
    wanted = {"claim": "All users together get more than under baseline 2", "series": "paper-pfs"}
    monkeypatch.setattr(dispatch, "run_job", lambda job: invented(job, broken=True))
    done, _ = reproduce("cdf", "--out", tmp_path)
    assert done.exit_code == 1
    assert "these are missing: a claim about cdf" in done.output
    assert not rows_of(tmp_path / "claims.csv", **wanted)

    monkeypatch.setattr(dispatch, "run_job", invented)
    done, _ = reproduce("cdf", "--out", tmp_path)
    (row,) = rows_of(tmp_path / "claims.csv", **wanted, assumption="the primary user at 5000 m")
    assert (done.exit_code, row["verdict"], float(row["mean"])) == (0, "depends on our assumptions", 9)


@pytest.mark.slow
def test_the_numbers_of_drops_and_frames_can_be_chosen_but_an_interval_needs_two_drops(tmp_path):
    assert reproduce("cdf", "--drops", 1, "--out", tmp_path)[0].exit_code == 2
    assert reproduce("cdf", "--drops", 3, "--frames", 10, "--out", tmp_path)[0].exit_code == 0
    assert {outcome["frames"] for _, outcome in read_journal(tmp_path)} == {10}
    assert {row["drops"] for row in rows_of(tmp_path / "cdf.csv")} == {"3"}


PLUGIN = """
import cogrelay
from part import PART

class Relay(cogrelay.RelayScheduler):
    def phase_two(self, view, backlog):
        return view.solve(cap=PART * backlog)

SCHEMES = {"mine": cogrelay.Scheme(relay=Relay), "baseline-3": cogrelay.Scheme(relay=Relay)}
"""


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "part.py").write_text("PART = 0.5")
    (tmp_path / "mine.py").write_text(PLUGIN)
    return tmp_path / "mine.py"


@pytest.mark.slow
def test_an_added_scheme_is_drawn_and_changes_no_verdict_and_is_run_again_after_an_edit(made, plugin, tmp_path):
    folder = shutil.copytree(made[0], tmp_path / "copy")
    arguments = ("schemes", "cdf", "--plugin", plugin, "--scheme", "mine", "--scheme", "ssa", "--out", folder)
    done, jobs = reproduce(*arguments)
    assert (done.exit_code, jobs) == (0, TINY.drops), done.output
    assert rows_of(folder / "cdf.csv", series="mine")
    for name in ("claims.md", "claims.csv"):
        assert (folder / name).read_bytes() == (made[0] / name).read_bytes()

    def goodput(series):
        (row,) = rows_of(folder / "schemes.csv", series=series, measure="goodput_total")
        return row["mean"]

    assert goodput("mine") != goodput("decentralized")
    (tmp_path / "part.py").write_text("PART = 1.000")
    assert reproduce(*arguments)[1] == TINY.drops
    assert float(goodput("mine")) == pytest.approx(float(goodput("decentralized")))


@pytest.mark.parametrize(("scheme", "message"), [("mien", "Did you mean mine?"), ("baseline-3", "Rename your scheme")])
def test_an_added_scheme_must_exist_and_have_a_name_of_its_own(scheme, message, plugin, tmp_path):
    done, jobs = reproduce("cdf", "--plugin", plugin, "--scheme", scheme, "--out", tmp_path / "out")
    assert (done.exit_code, jobs) == (2, 0)
    assert message in done.output


def test_an_unknown_figure_is_refused_with_a_suggestion(tmp_path):
    done, _ = reproduce("activty", "--out", tmp_path / "out")
    assert done.exit_code == 2
    assert "Did you mean activity?" in done.output
    assert not (tmp_path / "out").exists()
