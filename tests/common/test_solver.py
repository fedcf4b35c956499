import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cogrelay import InputError, solve
from common.scheduling.transmitter import Transmitter
from tests.reference import reference_solve
from tests.support import messages_of, scenario, summary_of


def random_problem(seed, extreme=False):
    """Weights spread over up to 1e6, with zero gains, zero caps and ties."""
    rng = np.random.default_rng(seed)
    subchannels, flows = (
        rng.choice([1, 2, 4, 8, 40 if extreme else 6]),
        rng.choice([1, 2, 5, 16, 90 if extreme else 30]),
    )
    idle = rng.choice([1, 0.9996, 0.9, 0.3, 1e-3, 1e-8, 0], subchannels)[:, None] * np.ones(flows)
    if rng.random() < 0.2:
        idle = idle * rng.choice([1, 0.3, 1e-4], flows)
    level = rng.choice([-12, -6, 0, 6, 12] if extreme else [-2, 0, 2, 4])
    gain = 10 ** (level + rng.uniform(-2, 2, flows) * rng.choice([0, 1])) * np.ones((subchannels, 1))
    gain = gain * (rng.exponential(size=gain.shape) if rng.random() < 0.8 else 1) * (rng.random(gain.shape) > 0.1)
    shape = (flows,) if rng.random() < 0.75 else (subchannels, flows)
    cap = 10 ** rng.uniform(-12 if extreme else -2, 1, shape)
    return {
        "value": idle * 10 ** rng.uniform(0, rng.choice([0, 1, 6]), flows),
        "gain": gain,
        "leak": (1 - idle) * 10 ** rng.uniform(-1, 3),
        "cap": np.where(rng.random(shape) < 0.3, np.inf, cap * (rng.random(shape) > 0.1)),
        "efficiency": rng.choice([0.25, 0.5, 1.0]),
        "power_budget": 10 ** rng.uniform(-1, 3),
        "interference_limit": 10 ** rng.uniform(-1, 1),
    }


def assert_feasible(problem, solution):
    share, power, rate, slack = solution.share, solution.power, solution.rate, 1 + 1e-12
    assert min(share.min(), power.min(), rate.min()) >= 0
    assert (share.sum(axis=1) <= slack).all()
    assert power.sum() <= problem["power_budget"] * slack
    assert ((problem["leak"] * power).sum(axis=1) <= problem["interference_limit"] * slack).all()
    assert ((rate if problem["cap"].ndim == 2 else rate.sum(axis=0)) <= problem["cap"] * slack).all()
    snr = power * problem["gain"] / np.where(share > 0, share, 1)
    np.testing.assert_allclose(rate, problem["efficiency"] * share * np.log1p(snr) / np.log(2), rtol=1e-10)
    assert solution.objective == pytest.approx(np.sum(problem["value"] * rate), rel=1e-12, abs=0)


def test_a_weak_subchannel_gets_no_power_under_a_tight_budget():
    # The floors 1/φ are 0.25, 1 and 8, so a budget of 2.75 fills to a level of 2.
    solution = solve(np.ones((3, 1)), [[4.0], [1.0], [0.125]], power_budget=2.75, tolerance=1e-10)
    assert solution.power[:, 0] == pytest.approx([1.75, 1.0, 0.0], abs=1e-3)
    assert solution.objective == pytest.approx(np.log2(8) + np.log2(2))


def test_a_binding_cap_shares_the_subchannel():
    # Equal gains: the subchannel carries log2(1 + 15) = 4, of which the better flow may take only 1.
    solution = solve([[3.0, 1.0]], [[5.0, 5.0]], power_budget=3, cap=[1.0, np.inf])
    assert solution.rate[0] == pytest.approx([1.0, 3.0], rel=1e-5)
    assert solution.share[0] == pytest.approx([0.25, 0.75], abs=1e-3)


@pytest.mark.parametrize(
    ("change", "bits"),
    [({}, [0, 4]), ({"cap": [np.inf, 0]}, [3, 0]), ({"value": [[1, 0.1]]}, [3, 0]), ({"leak": [[0, 1e12]]}, [3, 0])],
    ids=["dominated", "cap", "value", "leak"],
)
def test_a_weaker_link_is_used_when_the_stronger_one_has_a_drawback(change, bits):
    solution = solve(**{"value": [[1, 1]], "gain": [[7, 15]], "power_budget": 1, **change})
    assert solution.rate[0] == pytest.approx(bits, abs=1e-4)  # log2(1 + 7) or log2(1 + 15)


@pytest.mark.parametrize("seed", range(120))
def test_it_agrees_with_clarabel(seed):
    problem = random_problem(seed)
    solution = solve(**problem)
    assert (solution.status, solution.gap <= 1e-6) == ("optimal", True)
    assert solution.objective == pytest.approx(reference_solve(**problem).objective, rel=1e-5, abs=0)


@settings(max_examples=1500)
@given(st.integers(0, 2**32))
def test_extreme_problems_end_feasible_and_certified(seed):
    problem = random_problem(seed, extreme=True)
    solution = solve(**problem)
    assert_feasible(problem, solution)
    assert (solution.status, solution.gap <= 1e-6) == ("optimal", True)


@settings(max_examples=600)
@given(st.integers(0, 2**32), st.integers(1, 100), st.sampled_from(["exact", "subgradient"]), st.booleans())
def test_an_early_stop_is_feasible_and_its_gap_is_honest(seed, iterations, method, extreme):
    problem = random_problem(seed, extreme)
    early = solve(**problem, method=method, max_iterations=iterations, tolerance=1e-6)
    assert_feasible(problem, early)
    assert early.iterations <= iterations
    assert (early.status == "optimal") == (early.gap <= 1e-6)
    assert early.objective >= (1 - early.gap - 1e-12) * solve(**problem).objective


def test_links_300_db_under_the_noise_are_solved_too():
    solution = solve([[2.4e8]], [[5e-16]], power_budget=1.2683e-15, efficiency=0.25, leak=0.16, cap=[0.63])
    assert solution.objective == pytest.approx(2.4e8 * 0.25 * 5e-16 * 1.2683e-15 / np.log(2), rel=1e-6, abs=0)
    faint = {"radio.snr_db": -150, "radio.backhaul_gain_db": -150, "cell.direct_users": 0, "scheduler.scheme": "ssa"}
    assert (solution.status, summary_of({**faint, "run.frames": 150})["solver_stopped"]) == ("optimal", 0)


def test_one_pivot_does_not_pass_for_optimal():
    assert solve(np.ones((4, 1)), [[1], [2], [3], [4]], power_budget=10, max_iterations=1).status == "stopped"


def test_more_caps_than_the_basis_first_has_room_for():
    rng = np.random.default_rng(0)
    problem = {"value": np.ones((2, 1)) * rng.uniform(1, 2, 200), "gain": rng.exponential(100, (2, 200))}
    problem |= {"leak": np.zeros((2, 200)), "cap": np.full(200, 0.05), "efficiency": 1, "power_budget": 5}
    solution = solve(**problem, interference_limit=1)
    assert np.count_nonzero(solution.rate.sum(axis=0)) > 128
    assert solution.objective == pytest.approx(reference_solve(**problem, interference_limit=1).objective, rel=1e-5)


@pytest.mark.slow
def test_subgradient_comes_within_two_percent_on_the_default_cells_problems(monkeypatch):
    shares, exact_solve = [], Transmitter.solve

    def compare(transmitter, value, gain, leak, cap):
        efficiency, budget, limit, _ = transmitter.limits
        problem = {"value": value, "gain": gain, "leak": leak, "cap": cap[0], "efficiency": efficiency}
        problem |= {"power_budget": budget, "interference_limit": limit}
        exact, rough = exact_solve(transmitter, value, gain, leak, cap), solve(**problem, method="subgradient")
        assert_feasible(problem, rough)
        shares.append(rough.objective / exact.objective)
        return exact

    monkeypatch.setattr(Transmitter, "solve", compare)
    messages_of(scenario(), 300)
    assert len(shares) > 900
    assert 0.98 <= min(shares) <= max(shares) <= 1 + 1e-6


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gain": [[np.nan]]}, "gain holds a negative, NaN"),
        ({"value": [[-1.0]]}, "value holds a negative"),
        ({"value": [1.0]}, r"value must be \[subchannel, flow\]"),
        ({"cap": [1.0, 2.0]}, "cap must be real numbers that fit"),
        ({"power_budget": 0}, "power_budget = 0"),
        ({"power_budget": "4"}, "power_budget = '4'"),
        ({"gain": [[1j]]}, "complex"),
        ({"leak": 1e300}, "above 1e"),
        ({"value": [[1.0], []]}, "different lengths"),
        ({"tolerance": 2}, "tolerance = 2"),
        ({"method": "newton"}, "exact, subgradient"),
    ],
)
def test_bad_problems_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        solve(**{"value": [[1.0]], "gain": [[1.0]], "power_budget": 1, **change})
