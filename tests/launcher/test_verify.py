"""The distributed cell, as real processes, against the centralized optimum."""

import numpy as np
import pytest

from cogrelay.verification.share import Replay
from tests.cogrelay.test_plugins import plugin
from tests.support import ROOT, cases, cogrelay, read_json, scenario

SMALL = ("--set=cell.relays=2", "--set=cell.subchannels=2", "--frames=40", "--samples=8")


@pytest.mark.parametrize("seed", cases({f"seed {seed}": seed for seed in (1, 2, 3)}, quick=["seed 1"]))
def test_the_default_cell_reaches_the_optimum_to_half_a_percent(seed, tmp_path):
    done = cogrelay(
        "verify", "--seed", seed, "--frames=240", "--samples=12", "--min-share=0", "--out", tmp_path / "run"
    )
    assert done.returncode == 0, done.stdout + done.stderr
    verdict = read_json(tmp_path / "run" / "verify.json")
    assert (verdict["engines_equal"], verdict["constraints_hold"], verdict["frames"]) == (True, True, 240)
    samples = verdict["samples"]
    assert len(samples) == 12
    assert all(each["distributed"] <= each["upper_bound"] for each in samples)
    assert sum(each["distributed"] for each in samples) >= 0.995 * sum(each["optimum"] for each in samples)


@pytest.mark.slow
def test_the_microphone_example_has_equal_engines_and_keeps_its_constraints(tmp_path):
    done = cogrelay("verify", ROOT / "examples" / "microphone.toml", "--frames=100", "--samples=4", "--out", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    verdict = read_json(tmp_path / "verify.json")
    assert (verdict["engines_equal"], verdict["constraints_hold"], verdict["frames"]) == (True, True, 100)


@pytest.mark.slow
def test_it_fails_when_an_agent_is_made_worse(tmp_path):
    method, body = "phase_two", "result = view.solve(cap=0.9 * backlog)"
    arguments = ("verify", "--frames=30", "--samples=4", "--scheme=mine", "--min-share=0.97")
    done = cogrelay(*arguments, "--plugin", plugin(tmp_path, method, body), "--out", tmp_path / "run")
    assert done.returncode == 1
    assert [line.split()[-1] for line in (each[:24] for each in done.stdout.splitlines()[:3])] == ["ok", "ok", "FAILED"]
    assert "verification failed: share of optimum" in done.stderr


@pytest.mark.slow
def test_it_fails_when_the_engines_differ(tmp_path):
    unrepeatable = plugin(
        tmp_path, "phase_two", "result = view.solve(cap=backlog * (0.999 if '--supervised' in sys.argv else 1))"
    )
    done = cogrelay(
        "verify", *SMALL, "--samples=0", "--scheme=mine", "--plugin", unrepeatable, "--out", tmp_path / "run"
    )
    assert done.returncode == 1
    assert "differs from the in-process run" in done.stdout


def test_too_large_a_cell_is_refused_at_once_with_the_limit(tmp_path):
    done = cogrelay("verify", "--set=cell.subchannels=20", cwd=tmp_path)
    assert done.returncode == 2
    assert "8" in done.stderr
    assert "--samples 0" in done.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_the_expected_goodput_is_what_users_get_on_average():
    changes = {
        "scheduler__fairness": "weighted",
        "radio__outage": 0.3,
        "radio__csit_error": 0.1,
        "faults__grant_loss": 0.2,
    }
    replay = Replay(scenario(cell__relays=1, cell__direct_users=0, primary__coherence_frames=1, **changes))
    totals, expected, delivered = replay.cell.oracle.totals, [], [0.0]
    for _ in range(3000):
        expected.append(replay.weigh_next()[0])
        delivered.append(totals.users()["goodput"].sum() * totals.frames)
    surprises = np.diff(delivered) - expected
    assert abs(surprises.mean()) < 4 * surprises.std() / np.sqrt(3000) < 0.1 * np.mean(expected)
