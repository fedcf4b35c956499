"""Which reports the BS uses and waits for. The test plays the oracle and the relays, with messages from a real run."""

import numpy as np
import pytest
from msgspec.structs import replace

from bs_agent.core import BaseStationCore
from cogrelay import Curve
from cogrelay.schemes.table import BUILT_IN
from common.protocol.messages import Observation, PhaseOne, RelayDown, Report
from common.scheduling.curve import for_present_users
from tests.support import messages_of, scenario


class Station:
    """A fresh BS with two relays, and the observations and reports of a run in the same cell."""

    def __init__(self, frames=6, **changes):
        seen, cell = messages_of(scenario(cell__relays=2, **changes), frames)
        to_bs = [(sender, message) for sender, receiver, message in seen if receiver == "bs"]
        self.observations = [message for _, message in to_bs if type(message) is Observation]
        self.reports = {(sender, message.frame): message for sender, message in to_bs if type(message) is Report}
        self.core = BaseStationCore(BUILT_IN.__getitem__)
        self.core.handle("oracle", cell.oracle.welcomes["bs"])
        for name in self.core.relays:
            self.core.link(name)

    def observe(self, frame):
        return phase_one_in(self.core.handle("oracle", self.observations[frame]))

    def report(self, name, frame):
        return phase_one_in(self.core.handle(name, self.reports[name, frame]))


def phase_one_in(outbox):
    assert not outbox or type(outbox[0][1]) is PhaseOne, outbox
    return outbox[0][1] if outbox else None


def test_with_a_delay_the_bs_waits_for_the_older_reports_and_not_for_this_frames():
    bs = Station(control__delay_frames=2)
    assert bs.observe(0).report_ages == ()
    bs.report("rs1", 0)
    assert bs.observe(1).report_ages == ()
    assert bs.observe(2) is None
    assert bs.report("rs1", 1) is None
    assert bs.report("rs1", 2) is None
    decided = bs.report("rs2", 0)
    assert (decided.frame, decided.report_ages, decided.late, decided.report_bytes) == (2, (2, 2), (), None)
    assert not bs.core.dropped


@pytest.mark.parametrize(
    "event",
    [
        lambda core: core.handle("oracle", RelayDown(0, 2)),
        lambda core: core.unlink("rs2"),
        lambda core: core.link("rs2"),
    ],
    ids=["down", "unlinked", "restarted"],
)
@pytest.mark.parametrize("already_waiting", [False, True])
def test_the_bs_does_not_wait_for_a_delayed_report_that_will_never_come(event, already_waiting):
    bs = Station(control__delay_frames=1)
    bs.observe(0)
    bs.report("rs1", 0)
    if already_waiting:
        assert bs.observe(1) is None
        decided = phase_one_in(event(bs.core))
    else:
        event(bs.core)
        decided = bs.observe(1)
    assert (decided.frame, decided.report_ages, decided.late) == (1, (1,), ())


def test_the_bs_does_not_wait_for_a_report_that_a_relay_skipped():
    bs = Station(control__delay_frames=2)
    bs.observe(0)
    bs.report("rs1", 0)
    bs.observe(1)
    bs.report("rs2", 1)
    assert bs.observe(2).late == (2,)


def test_a_restarted_bs_does_not_wait_for_reports_that_were_sent_before_it_started():
    assert Station(control__delay_frames=2).observe(4).late == ()


def test_a_delayed_report_that_misses_its_deadline_makes_its_relay_late_until_it_is_heard():
    bs = Station(control__delay_frames=1)
    bs.observe(0)
    bs.report("rs1", 0)
    bs.observe(1)
    assert phase_one_in(bs.core.expire()).late == (2,)
    bs.report("rs1", 1)
    assert bs.observe(2).late == (2,)
    bs.report("rs2", 1)
    bs.report("rs1", 2)
    assert bs.observe(3) is None
    assert bs.report("rs2", 2).late == ()


def test_a_report_replaces_three_missing_ones():
    outage = [{"relay": 1, "start": 1, "stop": 100}]
    changes = {"control__period_frames": 3, "control__delay_frames": 2, "faults__outages": outage}
    seen, _ = messages_of(scenario(cell__relays=1, **changes), 16)
    ages = [message.report_ages for _, _, message in seen if type(message) is PhaseOne]
    assert ages == [(), (), *((age,) for age in range(2, 14)), (), ()]


@pytest.mark.parametrize("moving", [False, True])
def test_a_report_for_other_users_is_discarded(moving):
    bs = Station(frames=1, mobility__model="waypoint" if moving else "still")
    bs.observe(0)
    wrong = replace(bs.reports["rs1", 0], user_ids=(0,) * 40, rate=np.ones(1), value=np.ones(1), bits=np.ones((1, 40)))
    assert bs.core.handle("rs1", wrong) == []
    assert (bs.core.dropped, bs.core.awaited) == ({"malformed": 1}, {1, 2})


def test_an_older_oracle_gets_no_field_of_protocol_3():
    seen, cell = messages_of(scenario(cell__relays=0), 1)
    core = BaseStationCore(BUILT_IN.__getitem__)
    core.handle("oracle", replace(cell.oracle.welcomes["bs"], protocol=None, user_ids=None, relay_user_ids=None))
    decided = phase_one_in(core.handle("oracle", next(message for *_, message in seen if type(message) is Observation)))
    assert (decided.report_ages, decided.belief, decided.user_ids, decided.relay_user_ids) == (None,) * 4


@pytest.mark.parametrize(
    ("present", "rate", "value", "bits"),
    [
        ((9, 7, 4), [1, 3, 6], [3, 7, 10], [[0, 0, 1], [0, 2, 1], [0, 3, 3]]),
        ((7, 9), [2, 3], [4, 5], [[2, 0], [3, 0]]),
        ((4,), [1, 3], [3, 5], [[1], [3]]),
        ((), [], [], []),
    ],
)
def test_an_old_curve_loses_the_bits_of_the_users_who_left(present, rate, value, bits):
    """The segments have the slopes 3, 2 and 1."""
    old = Curve(np.array([1.0, 3, 6]), np.array([3.0, 7, 10]), np.array([[1.0, 0], [1, 2], [3, 3]]), user_ids=(4, 7))
    new = for_present_users(old, present)
    assert (new.rate.tolist(), new.value.tolist(), new.bits.tolist()) == (rate, value, bits)
    assert (new.bits.shape[1], old.bits.shape) == (len(present), (3, 2))
