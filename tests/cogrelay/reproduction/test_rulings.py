"""Claims and their table, on invented runs whose right verdicts are known."""

import math

import pytest

from cogrelay.reproduction.cases import ACTIVITY, SNR, Effort
from cogrelay.reproduction.claims import CLAIMS
from cogrelay.reproduction.claims_table import claim_rows, claims_markdown, tally
from cogrelay.reproduction.rulings import cases_of, rule_on
from cogrelay.reproduction.verdicts import DEPENDS, FAILS, HOLDS, NO_VERDICT, UNDECIDED

ABOVE_BASELINE_3 = "Across SNRs, there is a significant gain over baseline 3"


class Invented:
    """Replaces the runs. Every result of a run is a given function of its case, and differs a little by drop."""

    def __init__(self, figure):
        self._figure = figure

    def of(self, case):
        return [self._outcome(self._figure(case) * (1 + drop / 1000)) for drop in range(4)]

    def _outcome(self, figure):
        names = ("sum_log_goodput", "goodput_total", "goodput_p5", "access_probability", "distributed")
        return dict.fromkeys(names, figure) | {
            "optimum": 1,
            "starved_users": 0,
            "users": {"goodput": [math.exp(figure)]},
        }


def ruling(start, figure):
    (claim,) = (claim for claim in CLAIMS if claim.statement.startswith(start))
    return rule_on(claim, claim.subjects[0], Invented(figure))


def ahead(case):
    return case.series == "paper-pfs"


def table(*rulings):
    return claims_markdown(rulings, Effort(1, 4))


@pytest.mark.parametrize(
    ("statement", "figure"),
    [
        ("Sum-log decreases as primary activity increases", lambda case: -case.changes[ACTIVITY.column]),
        (ABOVE_BASELINE_3, ahead),
        ("The gain over baseline 1", lambda case: ahead(case) * (30 - case.changes[SNR.column])),
    ],
)
def test_a_claim_holds_on_data_made_to_fit_it_and_fails_on_the_opposite(statement, figure):
    assert ruling(statement, figure).verdict == HOLDS
    assert ruling(statement, lambda case: -figure(case)).verdict == FAILS


def test_one_point_that_fails_under_every_assumption_breaks_a_claim():
    broken = ruling(ABOVE_BASELINE_3, lambda case: ahead(case) * (-4 if case.changes[SNR.column] == 10 else 1))
    assert [trial.verdict for trial in broken.others] == [FAILS] * 3
    assert "**does not hold**: lead in sum-log -4.006 ± 0.008 (10 dB) |" in table(broken)


@pytest.mark.parametrize(("lead", "other_verdict"), [(2, FAILS), (-2, HOLDS)], ids=["held", "failed"])
@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("radio.backhaul_gain_db", 40, "40 dB of backhaul gain"),
        ("primary.distance_m", 5000, "the primary user at 5000 m"),
        ("primary.distance_m", 1000, "the primary user at 1000 m"),
    ],
)
def test_a_claim_depends_on_an_assumption_that_reverses_it_either_way(key, value, words, lead, other_verdict):
    turned = ruling(ABOVE_BASELINE_3, lambda case: ahead(case) * (-lead if case.changes.get(key) == value else lead))
    assert turned.verdict == DEPENDS
    assert [trial.assumption.words for trial in turned.others if trial.verdict == other_verdict] == [words]
    assert f"With {words}, {other_verdict}: {-lead}.003" in table(turned)
    assert {row["comparison_verdict"] for row in claim_rows([turned]) if row["assumption"] == words} == {other_verdict}


def test_a_claim_that_holds_is_tested_again_at_every_point_and_not_only_at_its_weakest():
    def lead(case):
        snr_db, is_far = case.changes[SNR.column], case.changes.get("primary.distance_m") == 5000
        return ahead(case) * (-1 if is_far and snr_db == 20 else 11 + snr_db)

    assert ruling(ABOVE_BASELINE_3, lead).verdict == DEPENDS


def test_a_baseline_without_relays_keeps_the_papers_efficiency_and_rates_are_shown_in_mbit_per_second():
    behind = ruling("All users together get more than under baseline 2", lambda case: 12 if ahead(case) else 20)
    assert behind.verdict == FAILS
    assert "total goodput -20.030 ± 0.041 Mbit/s" in table(behind)
    row = claim_rows([behind])[0]
    assert (row["mean"], row["mean_mbps"]) == pytest.approx((-8.012, -20.03))
    assert row["unit"] == "bit/s/Hz of one subchannel"


def test_other_assumptions_are_run_only_for_verdicts_that_count_and_that_they_could_change():
    retried = [(claim, case) for claim in CLAIMS for case in cases_of(claim) if "primary.distance_m" in case.changes]
    assert {claim.figure for claim, _ in retried}.isdisjoint({"optimum", "theorem", "laws", "no-relay", "schemes"})
    assert "decentralized" not in {case.series for _, case in retried}


@pytest.mark.parametrize(
    ("leads", "verdict"),
    [((-9, 9, 9, 1), HOLDS), ((-9, -9, -9, 9), FAILS), ((9, 1, 9, 1), FAILS), ((1, 1, 1, 1), FAILS)],
)
def test_a_wide_range_is_half_of_the_points_side_by_side_and_much_greater_is_no_slim_margin(leads, verdict):
    lead = dict(zip(ACTIVITY.values, leads, strict=True))
    statement = "Fairness and throughput (sum-log) are much greater than under baseline 3"
    first = ruling(statement, lambda case: ahead(case) * lead[case.changes[ACTIVITY.column]])
    assert first.verdict == verdict


@pytest.mark.parametrize(("baselines", "verdict"), [(0.5, HOLDS), (0.999, FAILS)])
def test_access_earns_one_verdict_and_needs_a_real_margin(baselines, verdict):
    assert sum("access" in claim.statement.lower() for claim in CLAIMS) == 1
    access = ruling("Edge users' access", lambda case: (1 - case.changes[ACTIVITY.column]) * (ahead(case) or baselines))
    assert access.verdict == verdict


@pytest.mark.parametrize(("share", "verdict"), [(0.98, HOLDS), (0.6, UNDECIDED)])
def test_an_asymptotic_claim_is_judged_nearest_its_limit_and_never_refuted(share, verdict):
    lemma = ruling("So is the simpler", lambda case: share if case.changes["cell.users_per_relay"] == 50 else 0.1)
    assert (lemma.verdict, lemma.others) == (verdict, [])
    assert "one relay and 150 dB" in table(lemma)
    assert "with six relays 0.100 ± 0.000 (K = 20, 20 dB), 0.100 ± 0.000 (K = 20, 40 dB)" in table(lemma)
    assert {row["comparison_verdict"] for row in claim_rows([lemma]) if "six" in row["quantity"]} == {NO_VERDICT}


def test_our_checks_are_not_counted_and_a_trend_that_depends_on_the_unit_is_not_judged():
    check = ruling("Total goodput is above that of baseline 3", lambda case: 1 if ahead(case) else 1.5)
    trend = ruling("Sum-log increases with the number of users", lambda case: -case.changes["cell.direct_users"])
    assert (check.verdict, check.others, trend.verdict) == (FAILS, [], NO_VERDICT)
    assert tally([check]) == ""
    assert tally([check, trend, ruling(ABOVE_BASELINE_3, ahead)]) == (
        "The paper's claims: 2 (holds: 1; depends on our assumptions: 0; does not hold: 0; undecided: 0; no verdict: 1)"
    )
    papers, ours = table(trend, check).split("## Our own checks")
    assert check.claim.statement not in papers
    assert f"| {check.claim.statement} | cdf | `paper-pfs` | **no**" in ours


def test_our_scheme_is_not_counted_as_the_papers():
    papers = ruling(ABOVE_BASELINE_3, ahead)
    ours = rule_on(papers.claim, "decentralized", Invented(lambda case: case.series == "decentralized"))
    assert tally([papers, ours]) == tally([papers])
