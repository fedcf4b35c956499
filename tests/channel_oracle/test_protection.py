"""Sensing with memory, and the limit on collisions."""

import itertools

import numpy as np
import pytest

from cogrelay import RunError, simulate
from cogrelay.runs.engine import Cell
from cogrelay.verification.constraints import broken_constraints
from cogrelay.verification.frames import busy_probability
from tests.cogrelay.test_plugins import MINE, plugin
from tests.laws import assert_constraints_hold, assert_laws_hold
from tests.support import scenario, summary_of


def test_the_belief_is_the_posterior_over_every_history_of_the_primary_user():
    cell = Cell(scenario(cell__relays=1, cell__users_per_relay=2, primary__memory=True, primary__coherence_frames=4))
    bits = [cell.step().start.channel.spectrum.sensed[0, -2:] for _ in range(7)]
    chance = {True: 0.3, False: 0.7}
    by_last_state = {True: 0.0, False: 0.0}
    for history in itertools.product((True, False), repeat=7):
        path = np.prod([0.75 * (now == last) + 0.25 * chance[now] for last, now in itertools.pairwise(history)])
        seen = np.prod([np.where(free == active, 0.2, 0.8) for free, active in zip(bits, history, strict=True)])
        by_last_state[history[-1]] += chance[history[0]] * path * seen
    idle = by_last_state[False] / sum(by_last_state.values())
    assert cell.relays[0].observer.view.idle_probability[0, 0] == pytest.approx(idle, rel=1e-9)


@pytest.mark.parametrize("scheme", ["decentralized", "no-relay", "paper-pfs"])
def test_the_laws_hold_with_memory_and_a_collision_limit(scheme, tmp_path):
    changes = {"primary__memory": True, "primary__max_collision": 0.05, "scheduler__scheme": scheme}
    result = simulate(scenario(run__frames=40, cell__relays=2, **changes), out=tmp_path, trace=True)
    assert_laws_hold(tmp_path)
    assert result.summary["goodput_outer"] > 0


def test_memory_outlasts_a_relays_outage_and_verify_sees_a_wrong_prior(tmp_path):
    cell = scenario(run__frames=12, primary__memory=True, faults__outages=[{"relay": 1, "start": 3, "stop": 8}])
    simulate(cell, out=tmp_path, trace=True)
    header, records = assert_constraints_hold(tmp_path)
    records[9]["clusters"][1]["prior"] = [0.3] * 4
    assert "rs1, frame 9: the memory constraint" in broken_constraints(header, records[9], records[8])


@pytest.mark.slow
def test_memory_spares_the_primary_users():
    small = {"cell.relays": 1, "cell.direct_users": 1, "cell.users_per_relay": 2, "run.frames": 1200}
    without, with_memory = (summary_of({**small, "primary.memory": memory}) for memory in (False, True))
    assert with_memory["goodput_total"] > 1.1 * without["goodput_total"]
    assert with_memory["primary_collisions"] < without["primary_collisions"]


def test_nothing_is_sent_where_a_collision_is_too_likely_and_verify_sees_it_if_it_is(tmp_path):
    def risks(most):
        cell = scenario(run__frames=40, primary__max_collision=most)
        header, *records = simulate(cell, out=tmp_path / str(most), trace=True).trace()
        primary = header["scenario"]["primary"]
        found = [
            busy_probability(primary, index, np.array(cluster["sensed"], float))[np.any(cluster["power"], axis=1)]
            for record in records
            for index, cluster in enumerate(record["clusters"])
        ]
        primary["max_collision"] = 0.02
        return np.concatenate(found).max(), any(any(broken_constraints(header, record)) for record in records)

    (limited, broken), (free, broken_if_free) = risks(0.02), risks(1)
    assert (limited <= 0.02 < free, broken, broken_if_free) == (True, False, True)


def test_a_limit_that_so_few_sensors_can_never_meet_is_pointed_out():
    summary = summary_of({"cell.relays": 1, "cell.direct_users": 1, "primary.max_collision": 0.01, "run.frames": 20})
    assert (summary["goodput_total"], "primary.max_collision = 0.01" in summary["warnings"][0]) == (0, True)


def test_the_oracle_refuses_a_plug_in_that_transmits_there(tmp_path):
    with pytest.raises(RunError, match=r"bs, frame \d+: broke the collision constraint.*max_collision = 0.01"):
        simulate(
            MINE.replace({"primary.max_collision": 0.01}),
            plugins=[plugin(tmp_path, "phase_one", "result.power += 1e-9")],
        )
