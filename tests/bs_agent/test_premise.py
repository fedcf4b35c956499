"""The paper's schemes keep Lemma 1's premise, and lose little to the best way of keeping it."""

import itertools

import numpy as np
import pytest

from bs_agent.schedulers import OneSubchannelScheduler
from bs_agent.segments import flows_of
from channel_oracle.air.decoding import RATE
from cogrelay.runs.engine import Cell
from tests.support import scenario, summary_of


@pytest.mark.parametrize("scheme", ["paper-pfs", "paper-qos"])
def test_a_relay_gets_at_most_one_subchannel(scheme):
    cell = Cell(scenario(scheduler__scheme=scheme, scheduler__priorities=[1, 2]))
    used = np.array([np.count_nonzero(cell.step().outcome.decisions[RATE, :, :6], axis=0) for _ in range(100)])
    assert set(used.ravel()) == {0, 1}


def test_with_the_premise_relays_forward_what_they_decode_and_without_it_they_cannot():
    def dropped(scheme):
        summary = summary_of({"scheduler.scheme": scheme, "run.frames": 150})
        return summary["bits_dropped_at_relays"] / summary["bits_decoded_at_relays"]

    assert dropped("paper-pfs") < 1e-3  # bits promised on a subchannel that is surely busy are worth less than the gap
    assert dropped("pfs-literal") > 0.15


def best_of_all_assignments(view, curves):
    """Lemma 1's objective as written, with a cap on each subchannel, for every choice of one subchannel a relay."""
    flows, best = flows_of(view, curves), 0.0
    for chosen in itertools.product(range(view.subchannels), repeat=view.relays):
        allowed = np.ones((view.subchannels, view.users))
        allowed[:, : view.relays] = np.arange(view.subchannels)[:, None] == chosen
        caps = np.tile(flows.cap, (view.subchannels, 1))
        best = max(best, view.solve(flows.value * allowed[:, flows.user_of], caps, user_of=flows.user_of).objective)
    return best


@pytest.mark.parametrize(("scheme", "relays"), [("paper-pfs", 2), ("paper-pfs", 3), ("paper-qos", 3)])
def test_the_rule_is_within_a_percent_of_brute_force(scheme, relays, monkeypatch):
    pairs, rule = [], OneSubchannelScheduler.phase_one

    def compare(self, view, curves):
        allocation = rule(self, view, curves)
        pairs.append((allocation.objective, best_of_all_assignments(view, curves)))
        return allocation

    monkeypatch.setattr(OneSubchannelScheduler, "phase_one", compare)
    summary_of({"scheduler.scheme": scheme, "cell.relays": relays, "cell.direct_users": 4, "run.frames": 50})
    ours, best = np.transpose(pairs)
    assert (ours <= best * (1 + 1e-5)).all()
    assert ours.sum() >= 0.99 * best.sum()
