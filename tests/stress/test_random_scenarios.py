"""Random combinations of all the scenario's keys and all built-in schemes.

For a longer search, give the number of scenarios. One in eight of them also runs over sockets:

    STRESS_SCENARIOS=1000 .venv/bin/pytest -m "slow or not slow" tests/stress/test_random_scenarios.py
"""

import os
from pathlib import Path

import pytest

from channel_oracle.scenario.keys import KEYS
from channel_oracle.scenario.model import FILE_KEYS
from cogrelay import InputError, Scenario, simulate
from cogrelay.schemes.table import BUILT_IN
from tests.launcher.test_engines import TIMING
from tests.stress.accounts import assert_all_is_accounted_for
from tests.stress.random_scenarios import FILES, VALUES, random_changes
from tests.stress.shuffled_cell import ShuffledCell
from tests.support import as_settings, cogrelay, read_json

SCENARIOS = int(os.environ.get("STRESS_SCENARIOS", "160"))
QUICK_SCENARIOS = 40
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # such as a division by zero in NumPy


def scenario_or_problems(changes):
    """The scenario, or the reasons why it is refused. Each reason must be one line that names a key or a file."""
    try:
        return Scenario().replace(changes), ()
    except InputError as error:
        problems = error.problems
    names = [*KEYS, *(Path(changes[key]).name for key in changes.keys() & FILE_KEYS)]
    for problem in problems:
        assert "\n" not in problem
        assert any(name in problem for name in names), problem
    return None, problems


def test_every_key_has_values_to_draw():
    assert (VALUES.keys(), FILES.keys()) == (KEYS.keys() - FILE_KEYS, FILE_KEYS.keys())


def test_every_key_and_scheme_is_in_a_scenario_that_runs(tmp_path):
    drawn = (random_changes(seed, tmp_path) for seed in range(SCENARIOS))
    accepted = [changes for changes in drawn if scenario_or_problems(changes)[0]]
    assert len(accepted) > 0.7 * SCENARIOS
    assert {key for changes in accepted for key in changes} == KEYS.keys()
    assert {changes["scheduler.scheme"] for changes in accepted} == BUILT_IN.keys()


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= QUICK_SCENARIOS)) for seed in range(SCENARIOS)]
)
def test_all_is_accounted_for_and_the_order_of_messages_does_not_matter(seed, tmp_path):
    changes = random_changes(seed, tmp_path)
    print(changes)
    scenario, problems = scenario_or_problems(changes)
    if problems:
        return
    simulate(scenario, out=tmp_path / "run", trace=True)
    summary = assert_all_is_accounted_for(tmp_path / "run").summary
    assert (summary["status"], summary["dropped_messages"]) == ("complete", {})
    if not BUILT_IN[scenario.scheduler.scheme].is_centralized:  # It runs in one process only.
        cell = ShuffledCell(scenario, seed)
        for _ in range(scenario.run.frames):
            cell.step()
        metrics = cell.oracle.totals.metrics()
        assert metrics == {key: summary[key] for key in metrics}


def test_the_loss_from_rounding_does_not_depend_on_the_order_of_messages():
    losses = set()
    for order in range(12):
        cell = ShuffledCell(Scenario().replace({"cell.subcarriers": 12, "run.frames": 10}), order)
        for _ in range(10):
            cell.step()
        losses.add(cell.oracle.totals.metrics()["rounding_loss"])
    assert len(losses) == 1
    assert losses.pop() > 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, SCENARIOS, 8))
def test_both_engines_write_the_same_results(seed, tmp_path):
    changes = random_changes(seed, tmp_path)
    print(changes)
    scenario, problems = scenario_or_problems(changes)
    done = cogrelay("run", "--trace", "--out", tmp_path / "run", *as_settings(changes))
    assert "Traceback" not in done.stderr
    if problems or BUILT_IN[scenario.scheduler.scheme].is_centralized:
        assert (done.returncode, (tmp_path / "run").exists()) == (2, False), done.stderr
        assert all(problem in done.stderr for problem in problems)
        return
    assert done.returncode == 0, done.stderr
    twin, summary = simulate(scenario, out=tmp_path / "twin", trace=True), read_json(tmp_path / "run" / "summary.json")
    assert summary == twin.summary | {key: summary[key] for key in TIMING}
    for path in [*twin.folder.glob("*.csv"), twin.folder / "trace.msgpack"]:
        assert (tmp_path / "run" / path.name).read_bytes() == path.read_bytes(), path.name
