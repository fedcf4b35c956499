from collections import Counter

from channel_oracle.roll_calls import RollCalls
from common.protocol.messages import Decoded, Observation, Ready, RollCall
from common.transport.sockets import MOST_UNANSWERED, QUEUE_LIMIT

NAMES = ("bs", "rs1", "rs2")


def observations_sent(calls, frames, busy=()):
    """By name. An agent that is not busy answers roll calls, and says nothing else."""
    sent = Counter()
    for frame in range(frames):
        observations = [(name, Observation(frame, *[None] * 6)) for name in NAMES]
        for outbox in (observations, [("rs1", Decoded(frame, None, False))]):
            for name, message in calls.filtered(outbox):
                sent[name] += type(message) is Observation
                if type(message) is RollCall and name not in busy:
                    calls.hear(name, Ready())
    return [sent[name] for name in NAMES]


def test_agents_with_nothing_to_say_miss_no_frame():
    calls = RollCalls()
    assert (observations_sent(calls, 1000), calls.silent()) == ([1000] * 3, [])


def test_a_busy_relay_is_sent_a_bounded_number_of_frames_until_it_answers():
    calls = RollCalls()
    assert observations_sent(calls, 1000, ["rs1"]) == [1000, MOST_UNANSWERED, 1000]
    assert calls.filtered([("rs1", Decoded(999, None, False))]) == []
    assert calls.silent() == ["rs1"]
    calls.hear("rs1", Ready())
    assert observations_sent(calls, 500) == [500] * 3


def test_a_busy_bs_holds_back_the_relays_before_their_reports_fill_its_queue():
    calls = RollCalls()
    assert observations_sent(calls, 2000, ["bs"]) == [MOST_UNANSWERED] * 3
    assert 2 * MOST_UNANSWERED < QUEUE_LIMIT / 2  # ZeroMQ frees a queue's room half at a time
    calls.forget("bs")
    assert (observations_sent(calls, 500), calls.silent()) == ([500] * 3, [])


def test_the_answer_to_an_earlier_call_does_not_pass_for_the_last():
    calls = RollCalls()
    observations_sent(calls, MOST_UNANSWERED, ["rs2"])
    calls.call(["rs2"])
    calls.hear("rs2", Ready())
    assert calls.silent() == ["rs2"]
