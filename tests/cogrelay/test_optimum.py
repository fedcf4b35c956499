"""The centralized optimum against stored frames, cases worked by hand and the single-hop reference."""

import itertools
import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cogrelay.schemes import optimum as optimum_module
from cogrelay.schemes.optimum import TOLERANCE, ClusterState, FrameState, check_size, solve_optimum
from common.errors import InputError, RunError
from tests.reference import reference_solve

pytestmark = pytest.mark.filterwarnings("error")

STORED = json.loads((Path(__file__).parents[1] / "data" / "frames.json").read_text())
LIMITS = {"outage": 0.0, "power_bs": 1.0, "power_rs": 1.0, "interference_limit": 1.0, "primary_gain": 1.0}


def cluster(idle_probability, safe_gain, weight):
    return ClusterState(*(np.array(values, dtype=float) for values in (idle_probability, safe_gain, weight)))


def cell(*clusters, **limits):
    return FrameState(**{**LIMITS, **limits}, clusters=clusters)


def stored_frame(case):
    return cell(*(cluster(**state) for state in case["clusters"]), **{key: case[key] for key in LIMITS})


def near(expected):
    return pytest.approx(expected, rel=TOLERANCE, abs=0)


def assert_feasible(frame, optimum):
    bs, slack = frame.clusters[0], 1 + 1e-12
    assert all(np.all(array >= 0) for array in (optimum.share, optimum.power, optimum.rate, *optimum.bits))
    assert np.all(optimum.share.sum(axis=1) <= slack)
    assert optimum.power.sum() <= frame.power_bs * slack
    interference = frame.primary_gain * (1 - bs.idle_probability) * optimum.power.sum(axis=1)
    assert np.all(interference <= frame.interference_limit * slack)
    snr = optimum.power * bs.safe_gain / np.where(optimum.share > 0, optimum.share, 1)
    assert np.all(optimum.rate <= optimum.share * np.log1p(snr) / math.log(4) * slack)
    assert [bits.shape for bits in optimum.bits] == [relay.safe_gain.shape for relay in frame.clusters[1:]]
    for relay, bits in enumerate(optimum.bits):
        assert np.all(bits.sum(axis=1) <= optimum.rate[:, relay] * slack)
    assert optimum.value <= optimum.upper_bound <= optimum.value / (1 - TOLERANCE)


def expected_goodput(frame, optimum):
    """What the BS's decision is worth when the reference solves phase two for each decoding outcome."""
    arrival = (1 - frame.outage) * frame.clusters[0].idle_probability
    total = arrival @ optimum.rate @ frame.clusters[0].weight
    for relay, bits in zip(frame.clusters[1:], optimum.bits, strict=True):
        idle = np.broadcast_to(relay.idle_probability[:, None], bits.shape)
        for outcome in itertools.product([0, 1], repeat=arrival.size):
            phase_two = reference_solve(
                (1 - frame.outage) * idle * relay.weight,
                relay.safe_gain,
                frame.primary_gain * (1 - idle),
                np.array(outcome) @ bits,
                efficiency=1 / 4,
                power_budget=frame.power_rs,
                interference_limit=frame.interference_limit,
            )
            total += np.where(outcome, arrival, 1 - arrival).prod() * phase_two.objective
    return total


@pytest.mark.parametrize("case", STORED, ids=lambda case: case["name"])
def test_a_stored_frame_has_its_stored_optimum(case):
    frame = stored_frame(case)
    optimum = solve_optimum(frame)
    assert optimum.value == pytest.approx(case["optimum"], rel=1e-4)
    assert optimum.solve_time_s > 0
    assert_feasible(frame, optimum)


def test_with_no_relays_the_bs_water_fills_at_half_efficiency():
    # Floors of 0.5, 1 and 4 under a level of 1.5.
    optimum = solve_optimum(cell(cluster([1, 1, 1], [[2], [1], [0.25]], [3]), power_bs=1.5))
    assert optimum.value == near(3 / 2 * math.log2(3 * 1.5))
    assert optimum.power[:, 0] == pytest.approx([1, 0.5, 0], abs=1e-3)
    assert optimum.bits == ()


def test_the_interference_limit_holds_the_power_down():
    # τ(1-β) = 2 allows a power of 0.5, which carries 1 bit.
    optimum = solve_optimum(cell(cluster([0.5], [[6]], [1]), primary_gain=4, power_bs=100, outage=0.1))
    assert optimum.value == near(0.9 * 0.5)
    assert (optimum.share.item(), optimum.power.item(), optimum.rate.item()) == near((1, 0.5, 1))


@pytest.mark.parametrize(("backhaul", "access", "bits"), [(3, 255, 1), (255, 3, 0.5)])
def test_the_weaker_hop_sets_the_rate_and_both_can_lose_the_packet(backhaul, access, bits):
    frame = cell(cluster([0.8], [[backhaul]], [0]), cluster([0.5], [[access]], [2]), outage=0.1)
    assert solve_optimum(frame).value == near(2 * bits * (0.9 * 0.8) * (0.9 * 0.5))


def test_spare_backhaul_insures_against_a_lost_packet():
    # The relay can send 1 bit. With that bit in both packets, it is lost only when both are.
    optimum = solve_optimum(cell(cluster([0.5, 0.5], [[1e4], [1e4]], [0]), cluster([1, 0], [[15], [9]], [1])))
    assert optimum.value == near(0.75)
    assert optimum.bits[0] == near(np.ones((2, 1)))


def test_a_scarce_packet_goes_to_the_heavier_user():
    optimum = solve_optimum(cell(cluster([1], [[3]], [0]), cluster([1], [[1e6, 1e6]], [1, 5])))
    assert optimum.value == near(5)
    assert optimum.bits[0][0] == pytest.approx([0, 1], abs=1e-5)


@pytest.mark.parametrize("gain", [1e-12, 1e-6, 9e-4, 2e-3, 1e12])
@pytest.mark.parametrize("idle", [1e-9, 1])
def test_a_starved_user_is_solved_to_relative_accuracy_at_any_scale(gain, idle):
    frame = cell(cluster([idle], [[1e13]], [0]), cluster([idle], [[gain]], [1e6]))
    assert solve_optimum(frame).value == near(1e6 * idle**2 * math.log1p(gain) / math.log(16))


@pytest.mark.parametrize(
    "outer",
    [cluster([1], [[]], []), cluster([1], [[9, 9]], [0, 0]), cluster([1], [[0]], [1e6]), cluster([0], [[9]], [1])],
    ids=["empty", "absent", "zero gain", "busy"],
)
def test_a_relay_that_can_deliver_nothing_gets_nothing(outer):
    frame = cell(cluster([1], [[1e6, 15]], [0, 1]), outer)
    optimum = solve_optimum(frame)
    assert optimum.value == near(2)
    assert optimum.share[0, 0] == optimum.power[0, 0] == optimum.rate[0, 0] == 0
    assert_feasible(frame, optimum)


@pytest.mark.parametrize(
    "frame",
    [
        cell(cluster([1], [[]], [])),
        cell(cluster([0], [[9, 9]], [0, 1]), cluster([1], [[9]], [1])),
        cell(cluster([1], [[0]], [0]), cluster([1], [[9]], [1])),
        cell(cluster([0.5], [[9]], [1]), interference_limit=0),
        cell(cluster([1], [[9]], [1]), power_bs=0),
    ],
    ids=["no users", "all busy", "no backhaul", "no interference allowed", "no power"],
)
def test_an_optimum_of_zero_is_exact(frame):
    optimum = solve_optimum(frame)
    assert optimum.value == optimum.upper_bound == optimum.power.sum() == 0
    assert_feasible(frame, optimum)


@pytest.mark.parametrize("seed", range(24))
def test_the_decision_for_an_odd_frame_is_feasible_and_worth_its_value(seed):
    rng = np.random.default_rng(seed)
    subchannels, relays = rng.integers(1, 4), rng.integers(0, 3)
    lowest, highest = [(-6, 12), (-6, -1), (-1, 4)][seed % 3]
    clusters = []
    for users in [relays + rng.integers(0, 4), *rng.integers(0, 5, relays)]:
        gain = 10 ** rng.uniform(lowest, highest, (subchannels, users))
        idle = rng.choice([0, 1e-9, 0.03, 0.5, 0.9999, 1], subchannels)
        clusters.append(cluster(idle, gain * (rng.random(gain.shape) > 0.1), 10 ** rng.uniform(-1, 6, users)))
    clusters[0].weight[:relays] = 0
    frame = cell(*clusters, outage=0.05, power_bs=40, power_rs=10, primary_gain=30)

    optimum = solve_optimum(frame)

    assert_feasible(frame, optimum)
    goodput = expected_goodput(frame, optimum)
    assert goodput == near(optimum.value)
    assert goodput <= optimum.upper_bound * (1 + 1e-12)


def test_a_solve_cut_short_is_retried(monkeypatch):
    monkeypatch.setattr(optimum_module, "_ATTEMPTS", ({"max_iter": 2}, *optimum_module._ATTEMPTS))
    assert solve_optimum(stored_frame(STORED[2])).value == near(STORED[2]["optimum"])


def test_a_solver_that_claims_success_too_early_is_not_believed(monkeypatch):
    sloppy = {"tol_feas": 0.05, "tol_gap_abs": 0.05, "tol_gap_rel": 0.05}
    monkeypatch.setattr(optimum_module, "_ATTEMPTS", (sloppy, sloppy))
    with pytest.raises(RunError, match=r"within 1e-05 in 2 attempts \(gap .*, gap "):
        solve_optimum(stored_frame(STORED[2]))


def test_a_solver_that_always_fails_is_reported_after_every_setting(monkeypatch):
    import cvxpy

    tried = []

    def fail(problem, **settings):
        tried.append(settings["max_step_fraction"])
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.raises(RunError, match="no solution"):
        solve_optimum(stored_frame(STORED[2]))
    assert tried == [settings["max_step_fraction"] for settings in optimum_module._ATTEMPTS]


def test_too_many_subchannels_are_refused_with_the_limit():
    check_size(8, [2, 5])
    with pytest.raises(InputError, match=r"subchannels is 9, .* at most 8"):
        check_size(9, [1, 1])
    with pytest.raises(InputError, match="subchannels is 256"):
        solve_optimum(cell(cluster(np.ones(256), np.ones((256, 1)), [1])))


def test_too_large_a_program_is_refused_with_the_limit():
    check_size(6, [16] + [5] * 6)
    with pytest.raises(InputError, match=rf"{7 * (16 + 127 * 30)} links .* limit is 12000"):
        check_size(7, [16] + [5] * 6)


@pytest.mark.parametrize("package", ["cvxpy", "clarabel"])
def test_a_missing_package_names_the_extra(monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match="install the `optimum` extra"):
        check_size(4, [2, 5])


def test_the_module_imports_without_the_extra():
    script = "import sys; sys.modules.update(cvxpy=None, clarabel=None); import cogrelay.schemes.optimum"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)


@pytest.mark.parametrize(
    ("cap", "total_rate", "objective"),
    [
        ([np.inf], None, 12),
        ([3], None, 9),
        ([0], None, 0),
        ([[0], [np.inf]], None, 3 * math.log2(7)),
        ([[1], [1.5]], None, 7.5),
        ([3], 0.5, 1.5),
    ],
)
def test_the_reference_by_hand(cap, total_rate, objective):
    # Two equal subchannels: a power of 1 on each carries 2 bits on each.
    ones = np.ones((2, 1))
    limits = {"efficiency": 1, "power_budget": 2, "interference_limit": 2, "total_rate": total_rate}
    assert reference_solve(3 * ones, 3 * ones, ones, cap, **limits).objective == near(objective)
