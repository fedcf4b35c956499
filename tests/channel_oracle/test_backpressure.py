from collections import Counter

from channel_oracle.backpressure import Backpressure
from common.protocol.messages import Decoded, Observation, Ready, ReadyCheck
from common.transport.sockets import MOST_UNANSWERED, QUEUE_LIMIT

NAMES = ("bs", "rs1", "rs2")


def observations_sent(backpressure, frames, busy=()):
    """By name. An agent that is not busy answers ready checks, and says nothing else."""
    sent = Counter()
    for frame in range(frames):
        observations = [(name, Observation(frame, *[None] * 6)) for name in NAMES]
        for outbox in (observations, [("rs1", Decoded(frame, None, False))]):
            for name, message in backpressure.filtered(outbox):
                sent[name] += type(message) is Observation
                if type(message) is ReadyCheck and name not in busy:
                    backpressure.note_message(name, Ready())
    return [sent[name] for name in NAMES]


def test_agents_with_nothing_to_say_miss_no_frame():
    backpressure = Backpressure()
    assert (observations_sent(backpressure, 1000), backpressure.silent()) == ([1000] * 3, [])


def test_a_busy_relay_is_sent_a_bounded_number_of_frames_until_it_answers():
    backpressure = Backpressure()
    assert observations_sent(backpressure, 1000, ["rs1"]) == [1000, MOST_UNANSWERED, 1000]
    assert backpressure.filtered([("rs1", Decoded(999, None, False))]) == []
    assert backpressure.silent() == ["rs1"]
    backpressure.note_message("rs1", Ready())
    assert observations_sent(backpressure, 500) == [500] * 3


def test_a_busy_bs_holds_back_the_relays_before_their_reports_fill_its_queue():
    backpressure = Backpressure()
    assert observations_sent(backpressure, 2000, ["bs"]) == [MOST_UNANSWERED] * 3
    assert 2 * MOST_UNANSWERED < QUEUE_LIMIT / 2  # ZeroMQ frees a queue's room half at a time
    backpressure.forget("bs")
    assert (observations_sent(backpressure, 500), backpressure.silent()) == ([500] * 3, [])


def test_the_answer_to_an_earlier_check_does_not_pass_for_the_last():
    backpressure = Backpressure()
    observations_sent(backpressure, MOST_UNANSWERED, ["rs2"])
    backpressure.check(["rs2"])
    backpressure.note_message("rs2", Ready())
    assert backpressure.silent() == ["rs2"]
