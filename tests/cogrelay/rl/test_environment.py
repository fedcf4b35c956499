"""The Gymnasium environment, against the engines that it must agree with."""

import copy
import functools
import hashlib
import pickle
import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import cogrelay
import cogrelay.rl
from cogrelay.rl.digest import PicklableSha256
from cogrelay.runs.engine import run_in_process
from cogrelay.schemes.plugins import Plugins
from tests import support
from tests.support import read_json

SMALL = support.scenario(run__frames=25, cell__relays=2, cell__direct_users=3, cell__users_per_relay=3)
HARD = {
    "traffic.model": ["poisson", "saturated"],
    "scheduler.scheme": "buffered",
    "scheduler.fairness": "delay",
    "primary.memory": True,
    "primary.max_collision": 0.3,
    "faults.report_loss": 0.2,
    "faults.grant_loss": 0.2,
    "faults.outages": [{"relay": 1, "start": 0, "stop": 3}, {"relay": 1, "start": 10, "stop": 14}],
}
LATE = {
    "scheduler.scheme": "buffered",
    "control.period_frames": 3,
    "control.delay_frames": 2,
    "control.bits_per_symbol": 2,
    "control.forward_next_frame": True,
    "radio.doppler_hz": 20,
    "radio.csit_delay_frames": 1,
    "traffic.model": ["bursty", "constant", "saturated"],
    "traffic.deadline_ms": 30,
}
LOCATED = {
    "cell.users": support.ROOT / "examples" / "microphone_site.csv",
    "cell.radius_m": 1500,
    "cell.inner_radius_m": 600,
    "primary.memory": True,
}
COMPACT = {"control.coding": "compact", "control.period_frames": 2}
POLICY = "lambda observation: 0.8 * observation[:, 0] + 0.3 * observation[:, 7] - 0.1"
policy = eval(POLICY)


def make(scenario=SMALL, **arguments):
    return gymnasium.make("cogrelay/Cell-v0", scenario=scenario, **arguments)


def play(env, choose=policy, seed=1):
    """The observations, one more than the frames, then the rewards and the infos."""
    observations, rewards, infos = [env.reset(seed=seed)[0]], [], []
    while not (infos and "summary" in infos[-1]):
        observation, reward, terminated, truncated, info = env.step(choose(observations[-1]))
        assert (terminated, truncated) == (False, "summary" in info)
        assert observation in env.observation_space
        observations.append(observation)
        rewards.append(reward)
        infos.append(info)
    return np.array(observations), np.array(rewards), infos


def summary_with(scheme, scenario):
    summary, _ = run_in_process(scenario.replace({"scheduler.scheme": "mine"}), Plugins([{"mine": scheme}]))
    return summary


@pytest.mark.parametrize("node", ["rs1", "bs"])
def test_it_passes_gymnasiums_checks_without_a_warning(node):
    env = make(node=node).unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env)


@pytest.mark.parametrize("node", ["rs1", "bs"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        HARD,
        LATE,
        LOCATED,
        COMPACT,
        {"scheduler.scheme": "paper-pfs", "scheduler.fairness": "weighted"},
    ],
)
def test_a_policy_gives_the_same_run_as_a_plug_in(node, changes):
    scenario = SMALL.replace(changes)
    learnt = play(make(scenario, node=node))[2][-1]["summary"]
    plugged = summary_with(cogrelay.rl.as_scheme(policy, node, base=scenario.scheduler.scheme), scenario)
    assert learnt == {name: plugged[name] for name in learnt}
    assert learnt["digest"] != run_in_process(scenario)[0]["digest"]


class Cautious(cogrelay.RelayScheduler):
    def fuse_sensing_bits(self, view):
        return np.sqrt(view.primary_belief)

    def weights(self, view):
        return view.weight**2


def test_a_base_scheme_keeps_its_own_fusion_rule_and_the_weights_of_its_other_nodes():
    base = cogrelay.Scheme(relay=Cautious)
    env = make(SMALL.replace({"scheduler.scheme": "mine"}), plugins={"mine": base})
    learnt = play(env)[2][-1]["summary"]["digest"]
    assert learnt == summary_with(cogrelay.rl.as_scheme(policy, base=base), SMALL)["digest"]
    assert learnt != play(make())[2][-1]["summary"]["digest"]


@pytest.mark.parametrize(
    ("node", "changes"), [("rs1", {}), ("bs", HARD), ("rs1", LATE), ("rs1", LOCATED), ("bs", COMPACT)]
)
def test_a_copy_and_a_pickle_step_as_the_original_does_and_do_not_disturb_it(node, changes):
    env = make(SMALL.replace(changes | {"run.frames": 16}), node=node)
    observations, rewards, infos = play(env)
    env.reset(seed=1)
    for frame in range(16):
        if frame in (0, 11):
            twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
            copy.deepcopy(env).step(-policy(observations[frame]))
        for each in (env, *twins):
            observation, reward, _, _, info = each.step(policy(observations[frame]))
            assert (observation.tolist(), reward) == (observations[frame + 1].tolist(), rewards[frame])
            assert info.get("summary") == infos[frame].get("summary")
    assert len({each.reset()[1]["seed"] for each in (env, *twins)}) == 1


def test_the_picklable_digest_is_sha_256():
    ours, theirs, generator = PicklableSha256(), hashlib.sha256(), np.random.default_rng(1)
    for size in [0, *[1] * 130, 64, 1000]:
        data = memoryview(generator.bytes(size))
        for digest in (ours, theirs):
            digest.update(data)
        assert ours.hexdigest() == theirs.hexdigest()


@pytest.mark.slow
def test_and_over_sockets(tmp_path):
    scheme = f"cogrelay.rl.as_scheme({POLICY}, 'rs1', base='buffered')"
    (tmp_path / "learnt.py").write_text(f"import cogrelay.rl\nSCHEMES = {{'learnt': {scheme}}}\n")
    changes = {"cell.relays": 2, "run.frames": 60, "run.seed": 9, **HARD}
    arguments = ("--plugin=learnt.py", "--scheme=learnt", "--out=run", *support.as_settings(changes))
    done = support.cogrelay("run", *arguments, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    learnt = play(make(cogrelay.Scenario().replace(changes)), seed=9)[2][-1]["summary"]
    assert read_json(tmp_path / "run" / "summary.json")["digest"] == learnt["digest"]


@pytest.mark.parametrize(("node", "scheme"), [("rs2", "decentralized"), ("bs", "decentralized"), ("bs", "no-relay")])
def test_returning_the_first_column_is_the_scenarios_own_rule(node, scheme):
    scenario = SMALL.replace({"scheduler.scheme": scheme, "scheduler.priorities": [1, 3], "run.frames": 10})
    infos = play(make(scenario, node=node), lambda observation: observation[:, 0])[2]
    goodput = np.mean([info["goodput"] for info in infos], axis=0)
    assert goodput == pytest.approx(run_in_process(scenario)[1]["goodput"], rel=1e-3)  # actions have 24 bits


@pytest.mark.parametrize(("node", "row", "users"), [("rs1", 1, [4]), ("bs", 3, [1]), ("bs", 1, [6, 7, 8])])
def test_a_row_with_a_higher_action_gets_more(node, row, users):
    env = make(node=node)

    def goodput_at(level):
        infos = play(env, lambda observation: level * (np.arange(len(observation)) == row))[2]
        return sum(info["goodput"][users].sum() for info in infos)

    assert goodput_at(1.0) > 2 * goodput_at(-1.0)


def test_the_observation_is_the_nodes_view_on_the_documented_scales():
    views = []

    class Spy(cogrelay.RelayScheduler):
        def report(self, view):
            views.extend([view] * (view.cluster == 2))
            return super().report(view)

    scenario = SMALL.replace({**HARD, "scheduler.scheme": "spy"})
    observations = play(make(scenario, node="rs2", plugins={"spy": cogrelay.Scheme(relay=Spy, buffers=True)}))[0]
    assert len(views) == 25
    for view, observation in zip(views, observations.astype(float), strict=False):
        power = view.power_budget / 4
        assert 0.1 * 1000 ** observation[:, 1] == pytest.approx(view.average, rel=1e-5)
        assert 10 ** observation[:, 2] - 1 == pytest.approx(view.acknowledged, abs=1e-5)
        assert 1e4 ** observation[:, 3] - 1 == pytest.approx(np.minimum(view.backlog, 9999), abs=1e-4)
        assert 1e4 ** observation[:, 4] - 1 == pytest.approx(view.wait_ms, rel=1e-5)
        assert observation[:, 5] == pytest.approx(np.minimum(view.held / view.buffer_size, 1))
        assert 1e6 ** observation[:, 6] == pytest.approx(1 + power * view.path_gain, rel=1e-5)
        assert pytest.approx(1 + power * view.safe_gain, rel=1e-5) == 1e6 ** observation[:, 7:11].T
        assert pytest.approx(view.idle_probability) == observation[:, 11:].T


def test_the_default_reward_is_the_change_in_the_sum_of_log_averages_and_another_can_be_given():
    _, rewards, infos = play(make())
    average, sums = np.full(9, 0.1), [9 * np.log(0.1)]
    for info in infos:
        average += (info["goodput"] - average) / 100
        sums.append(np.log(average).sum())
    assert rewards == pytest.approx(np.diff(sums), abs=1e-12)
    _, rewards, infos = play(make(reward=lambda info: info["goodput"][info["cluster"] > 0].sum()))
    assert rewards.mean() == pytest.approx(infos[-1]["summary"]["goodput_outer"])


def test_a_relay_that_is_down_sees_nothing_and_a_step_is_still_a_frame():
    observations, _, infos = play(make(SMALL.replace(HARD)))
    assert [info["frame"] for info in infos] == list(range(25))
    assert [frame for frame, seen in enumerate(observations) if not seen.any()] == [0, 1, 2, 10, 11, 12, 13]
    assert [info["frame"] + 1 for info in infos if info["down"]] == [1, 2, 10, 11, 12, 13]


def test_a_seed_fixes_this_episode_and_the_next_which_is_another_drop():
    env = make()
    first, second, again, second_again = (play(env, seed=seed)[0] for seed in (5, None, 5, None))
    assert np.array_equal(first, again)
    assert np.array_equal(second, second_again)
    assert not np.array_equal(first[0], second[0])
    observation, info = env.reset()
    assert np.array_equal(observation, env.reset(seed=info["seed"])[0])


@pytest.mark.parametrize("mode", ["sync", pytest.param("async", marks=pytest.mark.slow)])
def test_a_vector_environment_plays_the_same_episodes_and_goes_on(mode):
    scenario = SMALL.replace({**HARD, "run.frames": 12})
    spawned = {"context": "spawn"} if mode == "async" else {}
    envs = gymnasium.make_vec("cogrelay/Cell-v0", 2, mode, spawned, scenario=scenario, node="bs")
    observations, digests = envs.reset(seed=3)[0], []
    for _ in range(15):
        observations, _, _, truncated, info = envs.step(np.array([policy(each) for each in observations]))
        digests += list(info["summary"]["digest"]) if truncated.all() else []
    envs.close()
    assert digests == [play(make(scenario, node="bs"), seed=seed)[2][-1]["summary"]["digest"] for seed in (3, 4)]


def test_a_bad_action_is_refused_and_the_episode_goes_on_to_its_end():
    env = make(SMALL.replace({"run.frames": 1})).unwrapped
    env.reset(seed=1)
    for action, says in ([0, 0], r"wanted \(3,\)"), ([0, np.nan, 0], "NaN"), ("abc", "3 numbers"):
        with pytest.raises(cogrelay.InputError, match=says):
            env.step(action)
    beyond = env.step([np.inf, -7, 0])[4]["summary"]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0, 0])
    assert beyond == play(env, lambda _: [1, -1, 0])[2][-1]["summary"]


@pytest.mark.parametrize(
    ("call", "says"),
    [
        (functools.partial(make, node="rs3"), "serves users in this cell: bs, rs1, rs2"),
        (functools.partial(make, SMALL.replace({"scheduler.scheme": "no-relay"})), "in this cell: bs$"),
        (functools.partial(make, SMALL.replace({"scheduler.scheme": "centralized"})), "no node can learn"),
        (functools.partial(make, SMALL.replace({"mobility.model": "waypoint"})), "cannot move"),
        (functools.partial(make, "absent.toml"), "no such file"),
        (functools.partial(make, reward=1), "wanted a function"),
        (functools.partial(cogrelay.rl.as_scheme, policy, "relay 1"), 'wanted "bs"'),
        (functools.partial(cogrelay.rl.as_scheme, policy, base="no-relay"), "one of decentralized"),
    ],
    ids=range(8),
)
def test_bad_arguments_are_named(call, says):
    with pytest.raises(cogrelay.InputError, match=says):
        call()


def test_a_policy_can_steer_several_nodes_but_none_that_is_not_there():
    seen = []
    scheme = cogrelay.rl.as_scheme(lambda rows: seen.append(len(rows)) or rows[:, 0], ["bs", "rs1", "rs2"])
    assert summary_with(scheme, SMALL)["status"] == "complete"
    assert sorted(seen) == 50 * [3] + 25 * [5]
    assert "is for rs3, but cell.relays = 2" in summary_with(cogrelay.rl.as_scheme(policy, "rs3"), SMALL)["error"]


@pytest.mark.slow
def test_the_adapter_needs_no_gymnasium_and_loads_nothing_of_the_oracle():
    script = (
        "import sys\nsys.modules['gymnasium'] = None\nimport cogrelay.rl\ncogrelay.rl.as_scheme(abs)\n"
        "assert 'channel_oracle' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
