"""One suite for every scheme, then what sets each apart, then simulation against theory."""

import numpy as np
import pytest
from scipy import stats

from cogrelay import InputError, Scenario, simulate, theory
from cogrelay.runs.engine import Cell
from cogrelay.schemes.table import BUILT_IN
from cogrelay.verification.share import Replay
from common.protocol.messages import Grant, Report
from tests.laws import assert_bits_are_conserved, assert_constraints_hold, assert_laws_hold
from tests.support import cases, messages_of, scenario, summary_of

SMALL = {"cell.relays": 2, "cell.direct_users": 2, "cell.users_per_relay": 2, "cell.subchannels": 2}
CELLS = {
    "default": {},
    "empty clusters": {"cell.users_per_relay": 0},
    "no direct users": {"cell.direct_users": 0, "radio.csit_error": 0.2},
    "no relays": {"cell.relays": 0},
    "always busy": {"primary.activity": 1},
    "perfect knowledge": {"primary.false_alarm": 0, "primary.detection": 1, "radio.csit_error": 0},
}


def cell_for(scheme, changes):
    size = {**SMALL, "run.frames": 8} if scheme == "centralized" else {"run.frames": 40}
    return Scenario().replace({**size, "scheduler.scheme": scheme, **changes})


@pytest.mark.parametrize("changes", cases(CELLS, quick=["default", "empty clusters"]))
@pytest.mark.parametrize("scheme", BUILT_IN)
def test_every_scheme_keeps_the_laws(scheme, changes, tmp_path):
    result = simulate(cell_for(scheme, changes), out=tmp_path, trace=True)
    assert_laws_hold(tmp_path)
    assert_bits_are_conserved(result)
    assert (result.summary["goodput_total"] > 0) == ("primary.activity" not in changes)


@pytest.mark.parametrize("scheme", BUILT_IN)
def test_every_scheme_keeps_the_constraints_under_faults(scheme, tmp_path):
    faults = {
        "faults.report_loss": 0.3,
        "faults.grant_loss": 0.3,
        "faults.outages": [{"relay": 2, "start": 2, "stop": 7}],
    }
    assert_bits_are_conserved(simulate(cell_for(scheme, faults), out=tmp_path, trace=True))
    assert_constraints_hold(tmp_path)


def test_the_centralized_scheme_reaches_the_optimum_where_the_distributed_one_does_not():
    def share(scheme):
        replay = Replay(scenario(cell__relays=1, cell__direct_users=0, scheduler__scheme=scheme))
        samples = [replay.sample_next() for _ in range(12)]
        return [sample.distributed / sample.optimum for sample in samples]

    assert share("centralized") == pytest.approx(np.ones(12), abs=1e-4)
    assert min(share("decentralized")) < 0.99


def test_too_many_subchannels_for_the_optimum_are_refused_before_any_folder_is_made(tmp_path):
    with pytest.raises(InputError, match="8"):
        simulate(scenario(scheduler__scheme="centralized", cell__subchannels=16), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("scheme", "pooled"), [("pfs-pooled", True), ("decentralized", True), ("paper-qos", True), ("pfs-literal", False)]
)
def test_only_lemma_one_without_its_premise_sends_a_relay_more_than_its_curve_can_use(scheme, pooled):
    seen, _ = messages_of(scenario(scheduler__scheme=scheme, cell__relays=2, cell__direct_users=0), 60)
    tops = {(sender, each.frame): each.rate[-1] for sender, _, each in seen if isinstance(each, Report)}
    loads = [each.rate / tops[receiver, each.frame] for _, receiver, each in seen if isinstance(each, Grant)]
    assert np.max(loads) <= 1 + 1e-9
    assert (np.sum(loads, axis=1).max() <= 1 + 1e-9) == pooled


def test_ssa_splits_packets_in_proportion_to_the_weights():
    cell, checked = Cell(scenario(scheduler__scheme="ssa")), 0
    for _ in range(20):
        _, _, rate, partition = cell.step().outcome.decisions
        for n in np.flatnonzero(rate[:, 0]):
            weight = cell.relays[0].observer.view.weight
            np.testing.assert_allclose(partition[n, 16:21], weight / weight.sum())
            checked += 1
    assert checked


def test_under_weighted_fairness_a_higher_class_gets_more():
    changes = {"scheduler.fairness": "weighted", "run.frames": 300, "radio.shadowing_db": 0}
    low, high = (
        simulate(Scenario().replace({**changes, "scheduler.priorities": order})).users for order in ([1, 3], [3, 1])
    )
    assert high["priority"][8:17].tolist() == [3, 1, 3, 1, 3, 1, 3, 3, 1]
    first = high["priority"] == 3  # the same users in the same channels, promoted and demoted
    assert high["goodput"][first].sum() > 2 * low["goodput"][first].sum()
    assert low["goodput"][~first].sum() > 2 * high["goodput"][~first].sum()


def test_trusting_the_estimates_loses_about_half_of_the_packets():
    assert summary_of({"scheduler.scheme": "no-relay-naive"})["outage_measured"] == pytest.approx(0.5, abs=0.04)


@pytest.mark.slow
def test_max_fading_meets_theorem_one():
    # The theorem's assumptions: perfect knowledge, and a first hop that limits nothing while a subchannel is idle.
    assumptions = {
        "primary.false_alarm": 0,
        "primary.detection": 1,
        "radio.csit_error": 0,
        "primary.coherence_frames": 1,
    }
    assumptions |= {"radio.backhaul_gain_db": 150, "cell.relays": 1, "cell.direct_users": 0, "radio.shadowing_db": 0}
    cell = Cell(Scenario().replace({**assumptions, "scheduler.scheme": "max-fading", "primary.activity": 0.5}))
    goodput = np.array([cell.step().goodput.copy() for _ in range(6000)])
    gain = cell.oracle.drop.gain[1:]
    expected = theory.relay_throughput(gain=gain, power=40.0, subchannels=4, users_per_relay=5, activity=0.5)
    for measured, wanted in [*zip(goodput.T, expected, strict=True), (goodput.sum(axis=1), expected.sum())]:
        assert abs(measured.mean() - wanted) < stats.norm.ppf(0.9995) * stats.sem(measured)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["decentralized", "no-relay"])
def test_measured_access_meets_its_formula(scheme):
    changes = {"primary.activity": 0.7, "primary.relay_activity": 0.4, "primary.coherence_frames": 1, "cell.relays": 2}
    measured = summary_of({**changes, "run.frames": 4000, "scheduler.scheme": scheme})["access_probability"]
    given = {"subchannels": 4, "activity": 0.7, "relay_activity": 0.4}
    expected = (
        theory.no_relay_access_probability(relays=2, **given)
        if scheme == "no-relay"
        else theory.relay_access_probability(**given)
    )
    assert measured == pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / 4000))
