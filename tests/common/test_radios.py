"""Real radios: a highest modulation, a coding gap and whole subcarriers."""

import contextlib

import cvxpy as cp
import numpy as np
import pytest

from cogrelay import InputError, RunError, Scenario, simulate, solve
from cogrelay.runs.engine import Cell
from cogrelay.schemes.table import BUILT_IN
from cogrelay.verification.constraints import broken_constraints
from common.solver.limits import Limits
from common.solver.subcarriers import round_shares
from rs_agent.curves import measured_curve
from tests.cogrelay.test_plugins import MINE, plugin
from tests.common.test_solver import assert_feasible, random_problem
from tests.laws import assert_bits_are_conserved, assert_constraints_hold, assert_laws_hold
from tests.support import scenario

REAL = {"cell.subcarriers": 64, "radio.max_bits_per_symbol": 6, "radio.coding_gap_db": 3}


def by_cvxpy(value, gain, leak, cap, efficiency, power_budget, interference_limit, most_bits, total_rate=np.inf):
    share, power, rate = (cp.Variable(value.shape, nonneg=True) for _ in range(3))
    scale = 1 + gain * power_budget / len(gain)  # keeps the cones' entries near 1
    nats = cp.multiply(np.log(scale), share) - cp.rel_entr(
        share, cp.multiply(1 / scale, share + cp.multiply(gain, power))
    )
    constraints = [
        rate <= efficiency / np.log(2) * nats,
        rate <= efficiency * most_bits * share,
        cp.sum(share, axis=1) <= 1,
        cp.sum(power) <= power_budget,
        cp.sum(cp.multiply(leak, power), axis=1) <= interference_limit,
        cp.sum(rate, axis=0) <= np.minimum(cap, 1e3),
        cp.sum(rate) <= min(total_rate, 1e3),
    ]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(value, rate))), constraints)
    for step in (0.9, 0.7, 0.5):  # Clarabel sometimes stalls
        with contextlib.suppress(cp.SolverError):
            return problem.solve(cp.CLARABEL, max_step_fraction=step)
    raise AssertionError("Clarabel found no answer")


@pytest.mark.parametrize("seed", range(12))
def test_the_solver_with_a_highest_modulation_agrees_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    idle = rng.choice([1, 0.99, 0.7], (3, 1))
    problem = {
        "value": idle * rng.uniform(1, 3, 4),
        "gain": rng.exponential(10 ** rng.uniform(0, 2.5, 4), (3, 4)),
        "leak": (1 - idle) * np.full(4, 3.0),
        "cap": rng.choice([0.5, 2.0, np.inf], 4),
        "efficiency": 0.5,
        "power_budget": 10 ** rng.uniform(0, 1.5),
        "interference_limit": 1.0,
    }
    most_bits = rng.choice([2, 4, 6])
    solution, expected = solve(**problem, max_bits_per_symbol=most_bits), by_cvxpy(**problem, most_bits=most_bits)
    assert solution.objective == pytest.approx(expected, rel=1e-5)
    assert solution.objective < solve(**problem).objective
    rough = solve(**problem, max_bits_per_symbol=most_bits, method="subgradient")
    assert expected * (1 - rough.gap - 1e-6) <= rough.objective <= expected * (1 + 1e-6)


def test_extreme_problems_with_a_highest_modulation_end_feasible_and_certified():
    for seed in range(300):
        problem, most_bits = random_problem(seed, extreme=True), (0.5, 2, 8)[seed % 3]
        solution = solve(**problem, max_bits_per_symbol=most_bits)
        assert_feasible(problem, solution)  # which includes that no power is wasted
        assert (solution.rate <= problem["efficiency"] * solution.share * most_bits * (1 + 1e-12)).all()
        assert solution.status == "optimal", seed


@pytest.mark.parametrize(
    "changes",
    [{"radio.max_bits_per_symbol": 4}, {"traffic.model": ["poisson", "saturated"], "traffic.rate_kbps": 3000}],
)
def test_a_capped_curve_lies_on_the_true_one(changes):
    cell = Cell(Scenario().replace({"cell.relays": 2, **changes}))
    for _ in range(25):
        cell.step()
    for view in (relay.observer.view for relay in cell.relays):
        curve, limits = measured_curve(view), (0.25, view.power_budget, view.interference_limit)
        problem = (view.value, view.safe_gain, view.leak, view.backlog, *limits, view.max_bits_per_symbol or 50)
        assert (curve.bits <= view.backlog * (1 + 1e-12)).all()
        assert curve.value[-1] == pytest.approx(by_cvxpy(*problem), rel=1e-4)
        for rate, value in zip(curve.rate[::2], curve.value[::2], strict=True):
            assert value == pytest.approx(by_cvxpy(*problem, total_rate=rate), rel=1e-4)


def test_a_spare_subcarrier_goes_to_the_packet_that_gains_most_by_it():
    share, ones = np.array([[0.70, 0.05, 0.25]]), np.ones((1, 3))
    for value, expected in (([1, 1, 1], [0.75, 0, 0.25]), ([1, 50, 1], [0.5, 0.25, 0.25])):
        rounded = round_shares(
            share, share, np.array([value], float), 1e3 * ones, np.array([[9, 0.1, 9]]), Limits(1.0, 1.0, 1.0), 4
        )
        assert rounded.tolist() == [expected]


@pytest.mark.parametrize("scheme", BUILT_IN)
def test_every_scheme_keeps_the_laws_on_a_real_radio(scheme, tmp_path):
    size = {"cell.relays": 2, "cell.subchannels": 2, "run.frames": 4 if scheme == "centralized" else 25}
    result = simulate(Scenario().replace({**REAL, **size, "scheduler.scheme": scheme}), out=tmp_path, trace=True)
    assert_laws_hold(tmp_path)
    assert_bits_are_conserved(result)
    share, rate = (
        np.array([record["clusters"][0][key] for record in list(result.trace())[1:]]) for key in ("share", "rate")
    )
    np.testing.assert_array_equal(share * 32, np.round(share * 32))
    assert (rate[share > 0] / share[share > 0]).max() == pytest.approx(6 * (0.5 if BUILT_IN[scheme].uses_relays else 1))


def test_rounding_costs_more_with_fewer_subcarriers_and_the_summary_says_how_much():
    cell = scenario(run__frames=80, scheduler__fairness="weighted")  # so that all three runs face the same problems
    few, many, ideal = (simulate(cell.replace({"cell.subcarriers": count})).summary for count in (8, 256, None))
    assert (few["rounding_loss"] > 10 * many["rounding_loss"] > 0, ideal["rounding_loss"]) == (True, None)
    assert few["goodput_total"] < many["goodput_total"] == pytest.approx(ideal["goodput_total"], rel=0.02)


@pytest.mark.parametrize("most_bits", [8, None])
def test_in_a_lightly_loaded_cell_whole_subcarriers_add_little_delay(most_bits):
    light = scenario(
        run__frames=150, traffic__model="poisson", traffic__rate_kbps=200, radio__max_bits_per_symbol=most_bits
    )
    whole, free = (
        simulate(light.replace({"cell.subcarriers": count})).summary["delay_mean_ms"] for count in (64, None)
    )
    assert whole < 1.15 * free


def test_a_coding_gap_is_less_power_with_less_of_it_allowed():
    gap = simulate(scenario(run__frames=1, radio__coding_gap_db=3)).summary
    weaker = simulate(scenario(run__frames=1, radio__snr_db=7, primary__interference_db=-3)).summary
    assert gap["goodput_total"] == pytest.approx(weaker["goodput_total"], rel=1e-4)


@pytest.mark.parametrize(
    ("body", "name"), [("result.share *= 0.99", "subcarrier"), ("result.rate *= 1.01", "modulation")]
)
def test_the_oracle_and_verify_refuse_what_the_radio_cannot_send(body, name, tmp_path):
    key = "cell.subcarriers" if name == "subcarrier" else "radio.max_bits_per_symbol"
    with pytest.raises(RunError, match=f"broke the {name} constraint"):
        simulate(MINE.replace({key: REAL[key]}), plugins=[plugin(tmp_path, "phase_one", body)])
    simulate(scenario(run__frames=1), out=tmp_path / "ideal", trace=True)
    header, [record] = assert_constraints_hold(tmp_path / "ideal")
    header["scenario"][key.partition(".")[0]][key.partition(".")[2]] = REAL[key]
    assert f"bs, frame 0: the {name} constraint" in broken_constraints(header, record)


def test_subcarriers_must_divide_among_the_subchannels():
    with pytest.raises(InputError, match=r"a multiple of cell\.subchannels = 4"):
        scenario(cell__subcarriers=62)
