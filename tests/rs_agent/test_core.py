"""When a relay reports, and what it waits for."""

import numpy as np
from msgspec.structs import replace

from cogrelay.schemes.table import BUILT_IN
from common.protocol.messages import Decoded, Grant, Observation, PhaseTwo, Report
from common.protocol.wire import control_bytes
from rs_agent.core import RelayCore
from rs_agent.schedulers import RelayScheduler
from tests.support import messages_of, scenario


def replayed(frames, **changes):
    """A fresh relay 1, and the messages that relay 1 received in a run after its welcome."""
    seen, cell = messages_of(scenario(cell__relays=1, primary__activity=0.0, **changes), frames)
    core = RelayCore("rs1", BUILT_IN.__getitem__)
    core.handle("oracle", cell.oracle.welcomes["rs1"])
    return core, [message for _, receiver, message in seen if receiver == "rs1"][1:]


def granted_frame():
    """A fresh relay, and the observation, grant and decoding result of the first frame in which it is sent bits."""
    core, received = replayed(20)
    frame = next(message.frame for message in received if type(message) is Grant)
    messages = {type(message): message for message in received if message.frame == frame}
    return core, messages[Observation], messages[Grant], messages[Decoded]


def test_relays_take_turns_and_compute_no_report_in_between(monkeypatch):
    computed, report = [], RelayScheduler.report

    def noting_report(self, view):
        computed.append((view.frame, view.cluster))
        return report(self, view)

    monkeypatch.setattr(RelayScheduler, "report", noting_report)
    seen, _ = messages_of(scenario(cell__relays=2, control__period_frames=3), 6)
    sent = [(message.frame, int(sender[2:])) for sender, _, message in seen if type(message) is Report]
    assert computed == sent == [(0, 1), (1, 2), (3, 1), (4, 2)]


def test_a_relay_that_forwards_in_the_next_frame_answers_its_observation_alone():
    core, received = replayed(8, scheduler__scheme="buffered", control__forward_next_frame=True)
    assert {type(message) for message in received} == {Observation, Grant}
    delivered = 0.0
    for message in received:
        if type(message) is Grant:
            assert core.handle("bs", message) == []
            continue
        (_, report), (_, transmission) = core.handle("oracle", message)
        assert transmission.diagnostics.control_bytes == control_bytes(report)
        assert not transmission.diagnostics.dropped
        bits = 0.0 if transmission.rate is None else transmission.rate.sum(axis=0)
        assert np.all(bits <= message.held * (1 + 1e-9))
        delivered += np.sum(bits)
    assert delivered > 0


def test_a_grant_may_arrive_before_its_observation():
    core, observation, grant, decoded = granted_frame()
    core.handle("bs", grant)
    core.handle("oracle", observation)
    ((_, transmission),) = core.handle("oracle", decoded)
    assert (type(transmission), transmission.granted) == (PhaseTwo, True)


def test_a_grant_for_other_users_is_discarded():
    core, observation, grant, decoded = granted_frame()
    core.handle("oracle", observation)
    core.handle("bs", replace(grant, user_ids=(0,), partition=np.ones((4, 1))))
    assert core.handle("oracle", decoded) == []
    assert (core.awaits_grant, core.dropped) == (True, {"malformed": 1})
