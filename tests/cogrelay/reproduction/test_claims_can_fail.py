"""Each claim's test must be able to reject a wrong law or a bad scheme."""

import math

import numpy as np
import pytest

from cogrelay.reproduction import measures
from cogrelay.reproduction.cases import Effort, Runs
from cogrelay.reproduction.claims import CLAIMS
from cogrelay.reproduction.rulings import cases_of, rule_on
from cogrelay.reproduction.verdicts import FAILS, HOLDS, NO_VERDICT
from cogrelay.sweeps.job import run_job


def claim_of(start):
    (claim,) = (claim for claim in CLAIMS if claim.statement.startswith(start))
    return claim._replace(has_own_premises=True)  # with our defaults alone


class Invented:
    """Replaces the runs. `results(outcome)` gives the figures for an outcome that has only its scenario and users."""

    def __init__(self, results):
        self._results = results

    def of(self, case):
        scenario = case.scenario(1, 0)
        users = scenario.cell.direct_users + scenario.cell.relays * scenario.cell.users_per_relay
        outcome = {"scenario": scenario, "starved_users": 0, "users": {"gain_db": [0.0] * users, "goodput": [1.0]}}
        results = self._results(outcome)
        return [outcome | {name: value * (1 + drop / 1000) for name, value in results.items()} for drop in range(4)]


def verdict(start, goodput):
    claim = claim_of(start)
    return rule_on(claim, claim.subjects[0], Invented(lambda run: {"goodput_total": goodput(run)})).verdict


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (lambda users: math.log(math.log(users)), HOLDS),
        (lambda users: 7 + 0.3 * math.log(math.log(users)), HOLDS),
        (math.log, FAILS),
        (lambda users: 1 - 1 / users, FAILS),
        (lambda users: 7 - math.log(math.log(users)), FAILS),
    ],
    ids=["ln ln K", "other constants", "ln K", "bounded", "falling"],
)
def test_the_growth_law_is_judged_by_its_shape_and_not_by_its_constants(law, expected):
    assert verdict("Throughput grows as", lambda run: law(run["scenario"].cell.users_per_relay)) == expected


@pytest.mark.parametrize(
    ("start", "formula", "missing_factor"),
    [
        ("Throughput scales as", measures.INTEGRAL, lambda activity: 1 - activity**4),
        ("Throughput scales as", measures.INTEGRAL, lambda activity: 1 - activity),
        ("Without relays, goodput follows", measures.NO_RELAY_FORMULA, lambda activity: 1 - activity),
    ],
    ids=["1 - q^N", "1 - q", "M for M + 1"],
)
def test_a_law_of_activity_fails_without_one_of_its_factors(start, formula, missing_factor):
    def wrong(run):
        return formula.of(run) / missing_factor(run["scenario"].primary.activity)

    assert (verdict(start, formula.of), verdict(start, wrong)) == (HOLDS, FAILS)


def test_a_correct_shape_does_not_pass_for_theorem_one_at_the_wrong_height():
    start, integral = "With enough users", measures.INTEGRAL.of
    assert verdict(start, integral) == HOLDS
    assert verdict(start, lambda run: 0.9 * integral(run)) != HOLDS


def poor_results(outcome):
    """All schemes but the centralized one are equally poor, and none follows a law of the paper."""
    level = dict.fromkeys(("goodput_total", "goodput_inner", "goodput_outer", "goodput_p5", "jain_index"), 0.01)
    return level | {
        "sum_log_goodput": float(outcome["scenario"].scheduler.scheme == "central-cqi"),
        "access_probability": 0.5,
        "outage_measured": 0.05,
        "report_bytes_per_frame": outcome["scenario"].cell.users_per_relay,
        "control_bits_per_frame": 5000,
        "control_air_share": 0.3,
        "interference_limit": 1.0,
        "interference_received_mean": 2.0,
        "interference_received_active_mean": 6.0,
        "distributed": 0.6,
        "optimum": 1.0,
    }


@pytest.mark.slow
def test_no_claim_holds_for_schemes_that_are_poor():
    runs = Invented(poor_results)
    claims = [claim._replace(has_own_premises=True) for claim in CLAIMS if claim.section]
    with np.errstate(invalid="ignore"):
        verdicts = {claim.statement: rule_on(claim, claim.subjects[0], runs).verdict for claim in claims}
    assert [statement for statement in verdicts if verdicts[statement] == HOLDS] == []
    assert list(verdicts.values()).count(NO_VERDICT) == 1


@pytest.mark.parametrize(
    ("air_share", "bits", "expected"), [(0.02, 500, HOLDS), (0.2, 500, FAILS), (0.02, 2000, FAILS)]
)
def test_a_small_overhead_takes_little_air_time_and_fewer_bits_than_central_control(air_share, bits, expected):
    def results(run):
        is_central = run["scenario"].scheduler.scheme == "central-cqi"
        return {"control_air_share": air_share, "control_bits_per_frame": 1000 if is_central else bits}

    assert rule_on(claim_of("The solution needs only"), "paper-pfs", Invented(results)).verdict == expected


class CoinFlipSensors(Runs):
    """Real runs of a small cell, in which every sensor that has errors is no better than a coin."""

    def jobs(self, cases):
        small = {"cell.relays": 1, "cell.direct_users": 2, "cell.users_per_relay": 2, "primary.coherence_frames": 1}
        useless = {"primary.false_alarm": 0.5, "primary.detection": 0.5}
        return super().jobs(
            case._replace(changes=case.changes | small | (useless if case.changes["primary.false_alarm"] else {}))
            for case in cases
        )


def test_robustness_for_primary_users_fails_with_sensors_that_flip_a_coin():
    claim = claim_of("Performance is robust")._replace(subjects=("paper-pfs",))
    runs = CoinFlipSensors(Effort(frames=200, drops=3))
    for name, packed in {job.name: job.packed for job in runs.jobs(cases_of(claim))}.items():
        runs.enter(name, run_job(packed))
    verdicts = {}
    for comparison, finding in rule_on(claim, "paper-pfs", runs).default.tested:
        verdicts.setdefault(comparison.what, set()).add(finding.verdict)
    assert FAILS not in verdicts[measures.INTERFERENCE.noun]
    assert FAILS in verdicts[measures.ACTIVE_INTERFERENCE.noun]
