"""Relays that keep bits from frame to frame."""

import numpy as np
import pytest
from scipy import optimize

from cogrelay import Scenario, simulate
from cogrelay.runs.engine import Cell
from cogrelay.verification.constraints import broken_constraints
from rs_agent.schedulers import RelayScheduler
from tests.cogrelay.test_plugins import plugin
from tests.laws import assert_bits_are_conserved, assert_constraints_hold
from tests.support import scenario, summary_of

BUFFERED = scenario(scheduler__scheme="buffered", cell__relays=2, run__frames=60)


def test_the_curve_is_the_best_way_to_fill_the_buffers():
    cell = Cell(BUFFERED.replace({"traffic.model": ["saturated", "poisson"], "traffic.rate_kbps": 2000}))
    for _ in range(30):
        cell.step()
    view = cell.relays[0].observer.view
    curve, room = RelayScheduler().report(view), np.maximum(np.minimum(view.buffer_size, view.backlog) - view.held, 0)

    def worth(bits):
        return view.weight @ (bits - ((view.held + bits) ** 2 - view.held**2) / (2 * view.buffer_size))

    assert (len(curve.rate) > 3, view.held.any()) == (True, True)
    np.testing.assert_allclose(curve.bits[-1], room)
    for rate, value in zip(curve.rate, curve.value, strict=True):
        best = optimize.minimize(
            lambda bits: -worth(bits),
            np.zeros(5),
            bounds=[(0, most) for most in room],
            constraints={"type": "ineq", "fun": lambda bits, rate=rate: rate - bits.sum()},
            tol=1e-12,
        )
        assert value == pytest.approx(-best.fun, rel=1e-6)


def test_a_relay_holds_what_it_decoded_less_what_arrived_and_loses_it_when_it_goes_down(tmp_path):
    cell = BUFFERED.replace({"faults.outages": [{"relay": 1, "start": 30, "stop": 35}], "radio.outage": 0.3})
    result = simulate(cell, out=tmp_path, trace=True)
    header, records = assert_constraints_hold(tmp_path)
    assert_bits_are_conserved(result)
    held, average, retried = np.zeros(5), np.full(5, 0.1), 0
    for record in records:
        bs, relay = record["clusters"][:2]
        np.testing.assert_allclose(relay["held"], held, atol=1e-9)
        np.testing.assert_allclose(relay["buffer_size"], np.maximum(20 * average, 2 * 9600 / 12_500))
        arrived = np.multiply(relay["rate"], relay["decoded"]).sum(axis=0)
        retried += np.sum(relay["rate"]) > arrived.sum()
        held = held + np.multiply(bs["rate"], bs["decoded"])[:, 0] @ relay["partition"] - arrived
        held, average = held * (record["frame"] != 30), average + (arrived - average) / 100
    assert retried > 5
    assert result.summary["losses"]["node_down"]["bits"] >= sum(records[30]["clusters"][1]["held"]) > 0
    assert result.summary["bits_held_at_relays"] > 0
    records[20]["clusters"][1]["held"][0] += 1
    assert "rs1, frame 20: the buffer constraint" in broken_constraints(header, records[20], records[19])


def test_packets_that_a_lost_relay_held_are_sent_again():
    outage = {"faults.outages": [{"relay": 1, "start": 20, "stop": 30}], "primary.activity": 0}
    result = simulate(BUFFERED.replace({"traffic.model": "constant", "traffic.rate_kbps": 1000, **outage}))
    assert result.frames["queued_cluster_1"][29] > 20
    assert result.frames["queued_cluster_1"][30:].min() == 0
    assert result.summary["traffic_dropped"] == result.summary["traffic_expired"] == 0


def test_a_plug_in_can_ask_for_buffers_and_one_that_overfills_them_loses_the_excess(tmp_path):
    def run(body):
        path = plugin(tmp_path, "report", body)
        path.write_text(path.read_text().replace("relay=Mine", "relay=Mine, buffers=True"))
        return simulate(BUFFERED.replace({"scheduler.scheme": "mine"}), plugins=[path]).summary

    assert run("pass")["digest"] == simulate(BUFFERED).summary["digest"]
    greedy = run("result = cogrelay.Curve(np.array([99.0]), np.array([1e4]), np.full((1, 5), 99 / 5))")
    assert greedy["bits_dropped_at_relays"] > 10
    assert greedy["bits_held_at_relays"] < 10 * 20 * 1.5


def test_a_plug_in_that_had_the_name_first_keeps_it(tmp_path):
    path = plugin(tmp_path, "report", "pass")
    path.write_text(path.read_text().replace("'mine'", "'buffered'"))
    plain = BUFFERED.replace({"scheduler.scheme": "decentralized"})
    assert simulate(BUFFERED, plugins=[path]).summary["digest"] == simulate(plain).summary["digest"]


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "least"), [({}, 0.035), ({"cell.relays": 1, "cell.direct_users": 1}, 0.09)])
def test_buffers_raise_the_geometric_mean_of_goodput(changes, least):
    cell = Scenario().replace(changes).cell
    gains = [
        summary_of({**changes, "run.seed": seed, "scheduler.scheme": "buffered"})["sum_log_goodput"]
        - summary_of({**changes, "run.seed": seed})["sum_log_goodput"]
        for seed in (1, 2, 3)
    ]
    assert np.expm1(np.mean(gains) / (cell.direct_users + cell.relays * cell.users_per_relay)) >= least


def test_a_buffer_has_room_for_two_replayed_packets(tmp_path):
    (tmp_path / "large.csv").write_text("time_s,user,bytes\n0,0,60000\n")
    cell = BUFFERED.replace({"cell.direct_users": 0, "traffic.arrivals": tmp_path / "large.csv", "run.frames": 1})
    assert Cell(cell).step().start.buffer_size[2:4].tolist() == [2 * 8 * 60_000 / 12_500, 2.0]


def test_an_expired_packets_bits_leave_the_buffer_with_it(tmp_path):
    (tmp_path / "two.csv").write_text("time_s,user,bytes\n0,0,1200\n0.005,0,1200\n")
    path = plugin(tmp_path, "phase_two", "result = view.solve(cap=0 * backlog)")
    path.write_text(path.read_text().replace("relay=Mine", "relay=Mine, buffers=True"))
    changes = {"cell.relays": 1, "cell.direct_users": 0, "cell.users_per_relay": 1, "radio.csit_error": 0}
    changes |= {"primary.activity": 0, "traffic.arrivals": tmp_path / "two.csv", "traffic.deadline_ms": 10}
    # The relay decodes the first packet in frame 0, never forwards it, and is sent nothing of the second.
    text = (
        "\n    def report(self, view):\n        view.weight *= view.frame == 0\n        return super().report(view)\n"
    )
    path.write_text(path.read_text().replace("\nSCHEMES", text + "\nSCHEMES"))
    cell = Scenario().replace({**changes, "scheduler.scheme": "mine", "run.frames": 3})
    _, *records = simulate(cell, plugins=[path], out=tmp_path / "run", trace=True).trace()
    assert [record["clusters"][1]["held"][0] for record in records] == pytest.approx([0, 0.768, 0])
    assert records[2]["clusters"][1]["backlog"] == pytest.approx([0.768])
