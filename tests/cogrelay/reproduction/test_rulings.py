"""Claims and their table, on invented runs whose right verdicts are known."""

import math

import pytest

from cogrelay.reproduction.cases import ACTIVITY, SNR, Effort
from cogrelay.reproduction.claims import CLAIMS
from cogrelay.reproduction.claims_table import claim_rows, claims_markdown, tally
from cogrelay.reproduction.rulings import rule_on
from cogrelay.reproduction.verdicts import DEPENDS, FAILS, HOLDS, NO_VERDICT, UNDECIDED

ABOVE_BASELINE_3 = "Across SNRs, there is a significant gain over baseline 3"


class Invented:
    """Stands in for the runs. Every figure of a run is a given function of its case, with a little spread."""

    def __init__(self, figure, covered=lambda case: True):
        self._figure, self._covered = figure, covered

    def cover(self, cases):
        return all(map(self._covered, cases))

    def of(self, case):
        assert self._covered(case)
        return [self._outcome(self._figure(case) * (1 + drop / 1000)) for drop in range(4)]

    def _outcome(self, figure):
        names = ("sum_log_goodput", "goodput_total", "goodput_p5", "access_probability", "distributed")
        return dict.fromkeys(names, figure) | {
            "optimum": 1,
            "starved_users": 0,
            "users": {"goodput": [math.exp(figure)]},
        }


def ruling(start, figure, **options):
    (claim,) = (claim for claim in CLAIMS if claim.statement.startswith(start))
    return rule_on(claim, claim.subjects[0], Invented(figure, **options))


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
    assert [retrial.verdict for retrial in broken.retrials] == [FAILS] * 5
    assert "**does not hold**: lead in sum-log -4.006 ± 0.008 (10 dB); it fails under every other" in table(broken)


@pytest.mark.parametrize(
    ("key", "value", "words", "tried"),
    [
        ("radio.backhaul_gain_db", 40, "40 dB of backhaul gain", 3),
        ("primary.distance_m", 5000, "the primary user at 5000 m", 3),
        ("primary.distance_m", 1000, "the primary user at 1000 m", 5),
    ],
)
def test_a_claim_that_another_assumption_turns_depends_on_it(key, value, words, tried):
    turned = ruling(ABOVE_BASELINE_3, lambda case: ahead(case) * (2 if case.changes.get(key) == value else -2))
    assert (turned.verdict, len(turned.retrials)) == (DEPENDS, tried)
    assert [retrial.assumption.words for retrial in turned.retrials if retrial.verdict == HOLDS] == [words]
    assert f"; with {words}, 2.003" in table(turned)
    assert {row["comparison_verdict"] for row in claim_rows([turned]) if row["assumption"] == words} == {HOLDS}


def test_half_the_efficiency_without_relays_is_tried_and_shown_in_mbit_per_second():
    turned = ruling("All users together get more than under baseline 2", lambda case: 12 if ahead(case) else 20)
    assert turned.verdict == DEPENDS
    assert "total goodput -20.030 ± 0.041 Mbit/s; with g = 1/2 without relays, 5.00" in table(turned)
    row = claim_rows([turned])[0]
    assert (row["mean"], row["mean_mbps"]) == pytest.approx((-8.012, -20.03))
    assert row["unit"] == "bit/s/Hz of one subchannel"


def test_other_assumptions_are_run_only_for_the_comparisons_that_fail():
    def as_assumed(case):
        return set(case.changes) == {SNR.column}

    assert ruling(ABOVE_BASELINE_3, ahead, covered=as_assumed).wanted == []
    waiting = ruling(ABOVE_BASELINE_3, lambda case: ahead(case) * (case.changes[SNR.column] + 5), covered=as_assumed)
    assert {case.changes[SNR.column] for case in waiting.wanted} == {-10}


@pytest.mark.parametrize(
    ("leads", "verdict"),
    [((-9, 9, 9, 1), HOLDS), ((-9, -9, -9, 9), FAILS), ((9, 1, 9, 1), FAILS), ((1, 1, 1, 1), FAILS)],
)
def test_a_wide_range_is_half_of_the_points_side_by_side_and_much_greater_is_no_slim_margin(leads, verdict):
    lead = dict(zip(ACTIVITY.values, leads, strict=True))
    statement = "Fairness and throughput (sum-log) are much greater than under baseline 3"
    first = ruling(statement, lambda case: ahead(case) * lead[case.changes[ACTIVITY.column]])
    assert (FAILS if first.retrials else first.verdict) == verdict


@pytest.mark.parametrize(("baselines", "verdict"), [(0.5, HOLDS), (0.999, FAILS)])
def test_access_earns_one_verdict_and_needs_a_real_margin(baselines, verdict):
    assert sum("access" in claim.statement.lower() for claim in CLAIMS) == 1
    access = ruling("Edge users' access", lambda case: (1 - case.changes[ACTIVITY.column]) * (ahead(case) or baselines))
    assert access.verdict == verdict


@pytest.mark.parametrize(("share", "verdict"), [(0.98, HOLDS), (0.6, UNDECIDED)])
def test_an_asymptotic_claim_is_judged_nearest_its_limit_and_never_refuted(share, verdict):
    lemma = ruling("So is the simpler", lambda case: share if case.changes["cell.users_per_relay"] == 50 else 0.1)
    assert (lemma.verdict, len(lemma.evidence)) == (verdict, 4)


def test_our_checks_are_not_counted_and_a_trend_that_depends_on_the_unit_is_not_judged():
    check = ruling("Total goodput is above that of baseline 3", lambda case: 1 if ahead(case) else 1.5)
    trend = ruling("Sum-log increases with the number of users", lambda case: -case.changes["cell.direct_users"])
    assert (check.verdict, check.retrials, trend.verdict) == (FAILS, [], NO_VERDICT)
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
