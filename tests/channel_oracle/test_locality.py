"""An agent is told nothing but its own cluster's measurements."""

import msgspec
import numpy as np
from msgspec.structs import astuple, replace

from channel_oracle.truth.channel import Channel, Channels
from cogrelay.runs.engine import Cell
from common.protocol.messages import Decoded, Grant, Observation, Report, Welcome
from common.protocol.wire import FIRST_RUN, encode
from tests.support import messages_of, scenario

SEED = 0x1234_5678_9ABC_DEF1


def received_by(name, seen):
    return [message for _, receiver, message in seen if receiver == name]


def test_no_agent_receives_the_seed_a_true_channel_or_another_clusters_estimates():
    seen = []
    cell = Cell(scenario(run__seed=SEED), tap=lambda *delivery: seen.append(delivery))
    channels = [cell.step().start.channel for _ in range(25)]
    drop = cell.oracle.drop
    for agent, name in enumerate(cell.oracle.names):
        messages = received_by(name, seen)
        allowed = {Welcome, Observation, Report} if name == "bs" else {Welcome, Observation, Grant, Decoded}
        assert {type(message) for message in messages} == allowed
        packets = b"".join(encode(FIRST_RUN, message) for message in messages)
        windows = {packets[start : start + 8] for start in range(len(packets))}

        def heard(numbers, windows=windows):
            return [bool({each.tobytes(), each.tobytes()[::-1]} & windows) for each in np.ravel(numbers)]

        own = np.zeros(len(drop.gain), bool)
        own[cell.oracle.topology.links[agent]] = True
        assert all(heard([each.estimate[:, own] for each in channels]))  # so the search does find what is there
        assert not any(heard([each.estimate[:, ~own] for each in channels]))
        assert not any(heard([each.fading for each in channels]))
        assert not any(heard(drop.gain[~own]) + heard(np.int64(SEED)))
        assert str(SEED).encode() not in packets


def test_nothing_an_agent_hears_before_it_decides_depends_on_the_truth_or_on_other_clusters(monkeypatch):
    def first_frame():
        seen, _ = messages_of(scenario(), 1)
        return [encode(0, each) for each in received_by("rs1", seen) if isinstance(each, Welcome | Observation)], seen

    def other_world(channels, real=Channels.next_frame):
        spectrum, estimate, fading = astuple(real(channels))
        foreign = (np.arange(46) < 16) | (np.arange(46) >= 21)
        spectrum = replace(spectrum, idle=~spectrum.idle, clear=~spectrum.clear, sensed=spectrum.sensed ^ foreign)
        return Channel(spectrum, np.where(foreign, 1.0, estimate), fading / 9)

    heard, seen = first_frame()
    monkeypatch.setattr(Channels, "next_frame", other_world)
    heard_again, seen_again = first_frame()
    assert heard == heard_again
    assert encode(0, received_by("rs2", seen)[1]) != encode(0, received_by("rs2", seen_again)[1])


def test_welcomes_differ_between_seeds_only_in_the_agents_own_gains():
    one, two = (Cell(scenario(run__seed=seed)).oracle.welcomes for seed in (1, 2))
    for name, welcome in one.items():
        assert encode(0, welcome) != encode(0, two[name])
        assert encode(0, welcome) == encode(0, msgspec.structs.replace(two[name], gain=welcome.gain))
