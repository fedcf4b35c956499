"""A plug-in's own weights, belief and messages."""

import functools
import runpy

import numpy as np
import pytest

from cogrelay import BaseStationScheduler, Curve, RelayScheduler, RunError, Scheme, simulate, sweep
from cogrelay.runs.engine import Cell
from cogrelay.schemes.guarded import spec_of
from cogrelay.schemes.plugins import Plugins, read_plugins
from common.protocol.messages import Grant, Observation, PackedGrant, PackedReport, PhaseOne, Report
from tests.launcher.test_engines import assert_equals_the_in_process_run
from tests.project.test_docs import blocks
from tests.support import ROOT, as_settings, cogrelay, scenario

CELL = scenario(scheduler__scheme="mine", run__frames=20, cell__relays=2, primary__activity=0.1)
OWN_MESSAGES, VOTING = ROOT / "examples" / "own_messages.py", ROOT / "examples" / "voting.py"


def relay_with(**members):
    return type("Mine", (RelayScheduler,), members)


def both_with(**members):
    return Scheme(bs=type("Mine", (BaseStationScheduler,), members), relay=relay_with(**members))


def run(scheme, **changes):
    return simulate(CELL.replace(changes), plugins={"mine": scheme})


def built_in(name="decentralized", **changes):
    return simulate(CELL.replace({"scheduler.scheme": name, **changes})).summary


def messages_with(plugin, changes, frames):
    seen = []
    cell = Cell(CELL.replace(changes), Plugins(read_plugins(plugin)), lambda *delivery: seen.append(delivery))
    for _ in range(frames):
        cell.step()
    return seen


def weight_warnings(result):
    return [warning for warning in result.summary["warnings"] if "view.weight" in warning]


@pytest.mark.parametrize("buffers", [False, True])
def test_equal_weights_give_the_weighted_fairness_rule(buffers):
    equal = both_with(weights=lambda _, view: np.ones(view.users))
    mine = run(Scheme(bs=equal.bs, relay=equal.relay, buffers=buffers)).summary
    name = "buffered" if buffers else "decentralized"
    assert mine["digest"] == built_in(name, **{"scheduler.fairness": "weighted"})["digest"] != built_in(name)["digest"]


def test_returning_the_default_weights_and_belief_changes_nothing():
    same = both_with(weights=lambda _, view: view.weight, fuse_sensing_bits=lambda _, view: view.primary_belief)
    assert run(same).summary["goodput_total"] == pytest.approx(built_in()["goodput_total"], rel=1e-6)


class WithAttribute(RelayScheduler):
    def __init__(self):
        self.weights = np.zeros(3)

    def report(self, view):
        return super().report(view)


class WithClassAttribute(WithAttribute):
    weights = (1, 2)


class WithHelper(RelayScheduler):
    def weights(self, view):
        return view.weight**2

    def report(self, view):
        self.last = [self.weights(view) for _ in range(1)]
        return super().report(view)


@pytest.mark.parametrize("relay", [WithAttribute, WithClassAttribute, WithHelper])
def test_a_plug_in_that_uses_the_name_weights_for_something_else_runs_as_before(relay):
    assert run(Scheme(relay=relay)).summary["digest"] == built_in()["digest"]
    assert spec_of("mine", Scheme(relay=relay)).least_protocol == {"bs": 1, "relay": 1}


def test_new_methods_need_protocol_3_at_the_nodes_that_they_concern():
    weighing = functools.partial(relay_with(weights=lambda _, view: view.weight))
    assert spec_of("mine", Scheme(relay=weighing)).least_protocol == {"bs": 1, "relay": 3}
    reading = type("Mine", (BaseStationScheduler,), {"report_from_bytes": lambda *_: None})
    assert spec_of("mine", Scheme(bs=reading)).least_protocol == {"bs": 3, "relay": 3}


class ChangesWeights(RelayScheduler):
    def report(self, view):
        for user in range(view.users):
            view.weight[user] *= 1 + user
        return super().report(view)


class ReplacesWeights(RelayScheduler):
    def phase_two(self, view, backlog):
        view.weight = 2 * view.weight
        return view.solve(cap=backlog)


class UsesChangedWeights(RelayScheduler):
    def phase_two(self, view, backlog):
        weight = view.weight
        weight *= 2
        return view.solve((1 - view.outage) * view.idle_probability * weight, backlog)


class KeepsChangedWeights(RelayScheduler):
    def report(self, view):
        view.weight[0] *= 5
        self.kept = view.weight
        return super().report(view)

    def phase_two(self, view, backlog):
        return view.solve(view.idle_probability * self.kept, backlog)


@pytest.mark.parametrize(
    ("scheme", "warns"),
    [
        (Scheme(relay=ChangesWeights), True),
        (Scheme(relay=ReplacesWeights), True),
        (Scheme(relay=ChangesWeights, buffers=True), False),
        (Scheme(relay=UsesChangedWeights), False),
        (Scheme(relay=KeepsChangedWeights), False),
    ],
)
def test_a_change_to_the_weights_is_warned_of_once_if_it_has_no_effect(scheme, warns, caplog):
    result = run(scheme)
    assert len(weight_warnings(result)) == caplog.text.count("view.weight") == warns
    if warns:
        assert result.summary["digest"] == built_in()["digest"]


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"weights": lambda _, view: -view.weight}, "Mine.weights returned .* negative"),
        ({"weights": lambda *_: None}, r"Mine.weights returned .* wanted \(5,\)"),
        ({"fuse_sensing_bits": lambda _, view: view.sensed}, r"belief .* \(4, 5\), wanted \(4, 1\)"),
        ({"fuse_sensing_bits": lambda *_: np.full((4, 1), 1.5)}, "from 0 to 1"),
        ({"report": lambda *_: b"x"}, "must define report_from_bytes"),
    ],
)
def test_an_unusable_result_fails_the_run_and_says_why(members, message):
    with pytest.raises(RunError, match=message):
        run(Scheme(relay=relay_with(**members)))


def test_a_grant_as_bytes_needs_a_relay_that_reads_it_and_may_not_promise_more_than_was_sent():
    bs = type("Mine", (BaseStationScheduler,), {"grant_to_bytes": lambda *_: b""})
    with pytest.raises(RunError, match="must define grant_from_bytes"):
        run(Scheme(bs=bs))
    greedy = relay_with(grant_from_bytes=lambda *_: (np.full(4, 99.0), np.full((4, 5), 0.2)))
    with pytest.raises(RunError, match="flow constraint"):
        run(Scheme(bs=bs, relay=greedy))


@pytest.mark.parametrize(("scheme", "least_busy_votes"), [("or-vote", 1), ("majority-vote", 6)])
def test_the_bs_declares_the_result_of_the_vote_and_transmits_only_where_it_says_free(scheme, least_busy_votes):
    seen = messages_with(VOTING, {"scheduler.scheme": scheme, "primary.activity": 0.5}, 20)
    sensed = np.array([each.sensed for _, receiver, each in seen if (receiver, type(each)) == ("bs", Observation)])
    sent = [each for *_, each in seen if type(each) is PhaseOne]
    busy = (~sensed).sum(axis=2) >= least_busy_votes
    assert (sensed.shape[2], busy.any()) == (12, True)
    assert np.array_equal([each.belief[:, 0] for each in sent], busy)
    power = np.array([each.power.sum(axis=1) for each in sent])
    assert power[busy].max() == 0 < power[~busy].max()


def test_the_voting_example_compares_three_rules(capsys):
    runpy.run_path(str(VOTING))["main"](frames=60)
    _, bayes, any_vote, majority = (line.split() for line in capsys.readouterr().out.splitlines())
    assert float(any_vote[1]) < min(float(bayes[1]), float(majority[1]))


def test_the_messages_example_is_charged_for_its_payloads_alone():
    changes = {"scheduler.scheme": "one-byte"}
    messages = [message for *_, message in messages_with(OWN_MESSAGES, changes, 20)]
    assert {type(each) for each in messages} & {Report, Grant, PackedReport, PackedGrant} == {PackedReport, PackedGrant}
    bits = 8 * sum(len(each.payload) for each in messages if hasattr(each, "payload"))
    mine, exact = simulate(CELL.replace(changes), plugins=OWN_MESSAGES).summary, built_in()
    assert mine["control_bits_per_frame"] == pytest.approx(bits / 20)
    assert mine["control_bits_per_frame"] < exact["control_bits_per_frame"] / 5
    assert mine["goodput_total"] > 0.9 * exact["goodput_total"]


def test_a_report_is_read_when_it_may_be_used_with_the_users_that_the_relay_had_then():
    class Relay(RelayScheduler):
        def report(self, view):
            return bytes([view.frame, *view.user_ids])

    class BaseStation(BaseStationScheduler):
        changed = 0

        def __init__(self):
            self.read = {}

        def report_from_bytes(self, view, index, payload, user_ids):
            assert (payload[0], tuple(payload[1:])) == (view.frame - 2, user_ids)
            self.read[index] = payload[0], user_ids
            return Curve([len(user_ids)], [100.0], np.ones((1, len(user_ids))))

        def phase_one(self, view, curves):
            for index, (made, user_ids) in self.read.items():
                if len(curves[index].rate):
                    assert curves[index].age_frames == view.frame - made
                    assert curves[index].bits[0].tolist() == [user in user_ids for user in curves[index].user_ids]
                    self.changed += user_ids != curves[index].user_ids
            return super().phase_one(view, curves)

    result = run(Scheme(bs=BaseStation, relay=Relay), **FAST_USERS, **LATE_REPORTS)
    assert result.schedulers["bs"].changed > 0


FAST_USERS = {
    "run.frames": 80,
    "run.frame_ms": 100,
    "mobility.model": "waypoint",
    "mobility.speed_kmh": 300,
    "mobility.time_to_trigger_ms": 0,
}
LATE_REPORTS = {"control.delay_frames": 2, "control.period_frames": 3}
FAULTS = {"faults.report_loss": 0.2, "faults.grant_loss": 0.2, "faults.outages": [{"relay": 1, "start": 9, "stop": 30}]}


ALL_METHODS = f"""
import runpy
import cogrelay

messages, rule = runpy.run_path({str(OWN_MESSAGES)!r}), runpy.run_path({str(VOTING)!r})["MajorityRule"]

class BaseStation(rule, messages["BaseStation"]):
    def weights(self, view):
        return view.weight * (1 + view.user_ids % 2)

class Relay(rule, messages["Relay"]):
    def phase_two(self, view, backlog):
        view.weight *= 2
        return super().phase_two(view, backlog)

SCHEMES = dict(mine=cogrelay.Scheme(bs=BaseStation, relay=Relay))
"""


@pytest.mark.slow
def test_all_methods_and_the_warning_work_over_sockets_and_in_a_sweep(tmp_path, caplog):
    plugin = tmp_path / "mine.py"
    plugin.write_text(ALL_METHODS)
    changes = {"scheduler.scheme": "mine", "cell.relays": 2, **FAST_USERS, **LATE_REPORTS, **FAULTS}
    done = cogrelay("run", "--plugin", plugin, *as_settings(changes), "--trace", "--out", tmp_path / "run")
    assert (done.returncode, done.stderr.count("view.weight")) == (0, 1), done.stderr
    assert_equals_the_in_process_run(tmp_path / "run", changes, tmp_path, [plugin])
    caplog.clear()
    sweep(CELL, plugins=plugin, drops=2, workers=1)
    assert caplog.text.count("view.weight") == 1


def test_the_manuals_weights_change_the_schedule_of_users_with_queues(tmp_path):
    (tmp_path / "mine.py").write_text(blocks("tutorial.md", "python")[0])
    changes = {"scheduler.scheme": "oldest-first", "traffic.model": "poisson", "traffic.rate_kbps": 3000}
    mine = simulate(CELL.replace(changes), plugins=tmp_path / "mine.py").summary
    assert mine["digest"] != built_in(**{**changes, "scheduler.scheme": "decentralized"})["digest"]
