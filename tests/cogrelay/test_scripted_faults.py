"""[faults], and the cores' answers to deadlines and departures, with no sockets."""

import numpy as np
import pytest

from cogrelay import simulate
from cogrelay.runs.engine import Cell
from common.protocol.messages import Decoded, Grant, PhaseOne, PhaseTwo, RelayDown, Report
from tests.laws import assert_bits_are_conserved, assert_constraints_hold, assert_frequency
from tests.support import messages_of, scenario


def test_losses_come_at_their_rates_and_are_counted():
    seen, cell = messages_of(scenario(faults__report_loss=0.3, faults__grant_loss=0.1), 400)
    reports, grants = (sum(isinstance(message, kind) for *_, message in seen) for kind in (Report, Grant))
    served = sum(each.rate[:, :6].any(axis=0).sum() for *_, each in seen if isinstance(each, PhaseOne))
    assert_frequency("lost reports", 2400 - reports, 2400, 0.3)
    assert_frequency("lost grants", served - grants, served, 0.1)
    losses = cell.oracle.totals.metrics()["losses"]
    assert losses["lost_message"]["count"] == 2400 - reports + served - grants
    assert losses["late"] == losses["node_down"] == {"count": 0, "bits": 0}


def test_a_relay_with_no_grant_stays_silent(tmp_path):
    result = simulate(scenario(run__frames=50, faults__grant_loss=1), out=tmp_path, trace=True)
    assert result.summary["goodput_outer"] == 0
    assert result.summary["losses"]["lost_message"]["bits"] == pytest.approx(result.summary["bits_decoded_at_relays"])
    assert not any(
        np.any(cluster["power"]) for record in list(result.trace())[1:] for cluster in record["clusters"][1:]
    )


def test_an_outage_costs_one_cluster_and_the_bs_soon_stops_serving_it(tmp_path):
    cell = scenario(run__frames=60, cell__relays=2, cell__direct_users=0, primary__activity=0)
    result = simulate(
        cell.replace({"faults.outages": [{"relay": 2, "start": 10, "stop": 40}]}), out=tmp_path, trace=True
    )
    _, records = assert_constraints_hold(tmp_path)
    assert_bits_are_conserved(result)
    served = [frame for frame, record in enumerate(records) if np.array(record["clusters"][0]["rate"])[:, 1].any()]
    assert served == [*range(13), *range(40, 60)]
    for record in records[10:40]:
        assert np.any(record["clusters"][1]["weight"])
        assert not any(np.any(record["clusters"][2][key]) for key in ("weight", "share", "power", "rate"))
    assert [(each["frame"], each["node"], each["event"]) for each in result.summary["events"]] == [
        (10, "rs2", "down"),
        (40, "rs2", "up"),
    ]
    assert result.summary["losses"]["node_down"]["count"] == 30
    assert result.summary["losses"]["node_down"]["bits"] > 0
    np.testing.assert_allclose(records[40]["clusters"][2]["weight"], restored_weights(records), rtol=1e-9)


def restored_weights(records):
    average = np.full(5, 0.1)
    for record in records[:40]:
        cluster = record["clusters"][2]
        average += ((np.array(cluster["rate"]) * cluster["decoded"]).sum(axis=0) - average) / 100
    return 1 / average


class Frame:
    """One frame of a small cell, with its messages delivered by hand."""

    def __init__(self):
        cell = Cell(scenario(cell__relays=2, cell__direct_users=0, primary__activity=0, radio__csit_error=0))
        cell.start()
        self.oracle, self.bs, self.relays = cell.oracle, cell.bs, {relay.name: relay for relay in cell.relays}
        self.open()

    def open(self):
        self.observations = dict(self.oracle.open_frame())
        self.reports = {
            name: relay.handle("oracle", self.observations[name])[0][1] for name, relay in self.relays.items()
        }

    def decide(self):
        assert self.bs.handle("rs1", self.reports["rs1"]) == []  # it overtakes the BS's observation
        assert self.bs.handle("oracle", self.observations["bs"]) == []
        return dict(self.bs.handle("rs2", self.reports["rs2"]))

    def losses(self):
        self.oracle.close_frame()
        return self.oracle.totals.metrics()["losses"]


def test_a_late_report_is_dropped_and_its_relay_not_awaited_until_it_speaks_again():
    frame = Frame()
    frame.bs.handle("oracle", frame.observations["bs"])
    frame.bs.handle("rs1", frame.reports["rs1"])
    phase_one = dict(frame.bs.expire())["oracle"]
    assert phase_one.late == (2,)
    frame.oracle.handle("bs", phase_one)
    frame.oracle.close_frame()
    frame.open()
    frame.bs.handle("oracle", frame.observations["bs"])
    assert dict(frame.bs.handle("rs1", frame.reports["rs1"]))["oracle"].late == (2,)
    assert frame.bs.handle("rs2", frame.reports["rs2"]) == []
    assert frame.bs.dropped == {"stale": 1}
    frame.oracle.close_frame()
    frame.open()
    assert frame.decide()["oracle"].late == ()


def test_a_late_grant_and_a_late_transmission_count_as_late_and_not_as_outage():
    frame = Frame()
    decision = frame.decide()
    decoded = dict(frame.oracle.handle("bs", decision["oracle"]))
    assert frame.relays["rs1"].handle("oracle", decoded["rs1"]) == []
    [(_, silence)] = frame.relays["rs1"].expire()
    assert (silence.rate, silence.granted) == (None, False)
    frame.oracle.handle("rs1", silence)
    frame.relays["rs2"].handle("bs", decision["rs2"])
    [(_, too_late)] = frame.relays["rs2"].handle("oracle", decoded["rs2"])
    assert isinstance(too_late, PhaseTwo)
    losses = frame.losses()
    assert losses["late"] == {"count": 2, "bits": pytest.approx(decision["oracle"].rate.sum())}
    assert losses["outage"] == {"count": 0, "bits": 0}
    frame.oracle.open_frame()
    assert frame.oracle.handle("rs2", too_late) == []
    assert frame.oracle.totals.dropped["oracle"] == {"stale": 1}


def test_a_late_bs_is_the_only_one_blamed():
    assert Frame().losses()["late"]["count"] == 1


def test_a_relay_that_goes_down_before_reporting_does_not_hold_the_bs():
    frame = Frame()
    frame.bs.handle("oracle", frame.observations["bs"])
    frame.bs.handle("rs1", frame.reports["rs1"])
    assert frame.oracle.node_down("rs2", "killed") == [("bs", RelayDown(0, 2))]
    phase_one = dict(frame.bs.handle("oracle", RelayDown(0, 2)))["oracle"]
    assert [name for name, _ in frame.oracle.handle("bs", phase_one)] == ["rs1"]


def test_when_the_bs_goes_down_the_relays_are_released():
    frame = Frame()
    released = dict(frame.oracle.node_down("bs", "killed"))
    assert list(released) == list(frame.relays)
    assert {(type(each), each.arrived.any(), each.granted) for each in released.values()} == {(Decoded, False, False)}
