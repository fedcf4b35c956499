"""The Gymnasium environment's step rate, beside the frame rate of the engine that it drives."""

import time
from collections.abc import Callable

import gymnasium
import numpy as np

import cogrelay.rl  # noqa: F401 (registers the environment)
from benchmarks.harness import Row, print_table
from channel_oracle.scenario.model import Scenario
from cogrelay.runs.engine import run_in_process

ROUNDS, FRAMES = 9, 500


def _per_cpu_second(run: Callable[[], object]) -> float:
    began_s = time.process_time()
    run()
    return FRAMES / (time.process_time() - began_s)


def step_rates() -> None:
    """The engine writes no files, and the learner plays proportional fairness, so both solve the same problems."""
    scenario = Scenario().replace({"run.frames": FRAMES})

    def episode_of(node: str) -> Callable[[], None]:
        env = gymnasium.make("cogrelay/Cell-v0", scenario=scenario, node=node)

        def play() -> None:
            observation = env.reset(seed=scenario.run.seed)[0]
            for _ in range(FRAMES):
                observation = env.step(observation[:, 0])[0]

        return play

    runs: dict[str, Callable[[], object]] = {"in-process engine": lambda: run_in_process(scenario)}
    runs |= {f'environment, node="{node}"': episode_of(node) for node in ("rs1", "bs")}
    rates = np.array([[_per_cpu_second(run) for run in runs.values()] for _ in range(ROUNDS)]).T
    rows: list[Row] = []
    for name, rate in zip(runs, rates, strict=True):
        ratio, is_engine = rate / rates[0], not rows
        spread = f"{np.median(ratio):.2f} ({ratio.min():.2f} to {ratio.max():.2f})"
        rows.append((name, f"{np.median(rate):.0f}", *(("1", "") if is_engine else (spread, "≥ 0.7"))))
    print_table("Step rates", ("", "frames per CPU-second", "÷ the engine", "Target"), rows)
