"""Learn a relay's weights with NumPy alone, by random search over a linear policy. It takes about a minute.

Run it with: python examples/learn_weights.py [ROUNDS [TEST_DROPS]]. It needs the extra cogrelay[rl].
"""

import sys

import gymnasium
import numpy as np

import cogrelay
import cogrelay.rl

SCENARIO = cogrelay.Scenario().replace({"cell.relays": 2, "cell.direct_users": 4, "run.frames": 300})
COLUMNS = [1, 2, 6]  # each user's average, last goodput and mean SNR, but not its proportional-fair weight
DIRECTIONS, NOISE, STEP = 4, 0.2, 0.25
FIRST_TEST_SEED = 1_000_000  # training uses only smaller seeds


def linear(theta):
    """A policy with the same linear rule for every user. With theta = 0, all users get the same weight."""
    return lambda observation: observation[:, COLUMNS] @ theta[:-1] + theta[-1]


def proportional_fairness(observation):
    return observation[:, 0]


def play(env, policy, seed):
    """An episode's total reward, and its summary."""
    observation, _ = env.reset(seed=seed)
    score, truncated = 0.0, False
    while not truncated:
        observation, reward, _, truncated, info = env.step(policy(observation))
        score += reward
    return score, info["summary"]


def train(env, rounds):
    """Try random changes of theta with both signs on the same drop, and step toward the better sign. Steps shrink."""
    random, theta = np.random.default_rng(0), np.zeros(len(COLUMNS) + 1)
    for done in range(rounds):
        directions = random.standard_normal((DIRECTIONS, len(theta)))
        gains = np.array(
            [
                play(env, linear(theta + NOISE * direction), seed)[0]
                - play(env, linear(theta - NOISE * direction), seed)[0]
                for direction, seed in zip(
                    directions, random.integers(FIRST_TEST_SEED, size=DIRECTIONS).tolist(), strict=True
                )
            ]
        )
        theta += STEP * (1 - done / rounds) * gains @ directions / (np.abs(gains).sum() or 1.0)
        print(f"round {done + 1} of {rounds}: {theta.round(2)}", flush=True)
    return theta


def main(rounds=16, test_drops=20):
    env = gymnasium.make("cogrelay/Cell-v0", scenario=SCENARIO, node="rs1")
    theta = train(env, rounds)
    policies = {
        "untrained": linear(0 * theta),
        "trained": linear(theta),
        "proportional fairness": proportional_fairness,
    }
    seeds = range(FIRST_TEST_SEED, FIRST_TEST_SEED + test_drops)
    scores = {name: np.array([play(env, policy, seed)[0] for seed in seeds]) for name, policy in policies.items()}

    print(f"\nThe rise in the cell's sum of log averages over an episode, on {test_drops} drops not used in training:")
    for name, score in scores.items():
        lead = score - scores["proportional fairness"]
        against = f"{lead.mean():+.2f} against proportional fairness (standard error {standard_error(lead):.2f})"
        print(f"  {name:22}{score.mean():6.2f}   {against if name != 'proportional fairness' else ''}".rstrip())

    run = SCENARIO.replace({"scheduler.scheme": "learnt", "run.seed": seeds[0]})
    result = cogrelay.simulate(run, plugins={"learnt": cogrelay.rl.as_scheme(linear(theta), "rs1")})
    same = result.summary["digest"] == play(env, linear(theta), seeds[0])[1]["digest"]
    print(f"As a plug-in, the trained policy gives {'the same' if same else 'another'} digest.")


def standard_error(values):
    return values.std(ddof=1) / np.sqrt(len(values))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
