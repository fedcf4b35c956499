"""The centralized optimum against stored frames, cases worked by hand and the single-hop reference."""

import itertools
import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cogrelay
from cogrelay.schemes import optimum as optimum_module
from cogrelay.schemes.frame_state import ClusterState, FrameState
from cogrelay.schemes.optimum import TOLERANCE, check_size, solve_optimum
from common.errors import InputError, RunError
from tests.reference import reference_solve

pytestmark = pytest.mark.filterwarnings("error")

STORED = json.loads((Path(__file__).parents[1] / "data" / "frames.json").read_text())
LIMITS = {"outage": 0.0, "power_bs": 1.0, "power_rs": 1.0, "interference_limit": 1.0, "primary_gain": 1.0}


def cluster(idle_probability, safe_gain, weight, backlog=None):
    """`idle_probability` is [subchannel] or [subchannel, user]."""
    gain, idle = np.array(safe_gain, float), np.array(idle_probability, float)
    return {
        "idle_probability": np.broadcast_to(idle.reshape(len(gain), -1), gain.shape),
        "busy": 1 - idle.reshape(len(gain), -1)[:, 0],
        "safe_gain": gain,
        "weight": np.array(weight, float),
        "backlog": np.full(len(weight), np.inf) if backlog is None else np.array(backlog, float),
    }


def cell(*clusters, max_bits_per_symbol=None, **limits):
    limits = LIMITS | limits
    states = (
        ClusterState(
            leak=limits["primary_gain"] * arrays["busy"],
            power_budget=limits["power_rs" if index else "power_bs"],
            efficiency=1 / 4 if index else 1 / 2,
            **{name: array for name, array in arrays.items() if name != "busy"},
        )
        for index, arrays in enumerate(clusters)
    )
    return FrameState(
        outage=limits["outage"],
        interference_limit=limits["interference_limit"],
        max_bits_per_symbol=max_bits_per_symbol,
        clusters=tuple(states),
    )


def stored_frame(case):
    return cell(*(cluster(**state) for state in case["clusters"]), **{key: case[key] for key in LIMITS})


def near(expected):
    return pytest.approx(expected, rel=TOLERANCE, abs=0)


def assert_feasible(frame, optimum):
    bs, slack = frame.clusters[0], 1 + 1e-12
    assert all(np.all(array >= 0) for array in (optimum.share, optimum.power, optimum.rate, *optimum.bits))
    assert np.all(optimum.share.sum(axis=1) <= slack)
    assert optimum.power.sum() <= bs.power_budget * slack
    interference = bs.leak * optimum.power.sum(axis=1)
    assert np.all(interference <= frame.interference_limit * slack)
    snr = optimum.power * bs.safe_gain / np.where(optimum.share > 0, optimum.share, 1)
    assert np.all(optimum.rate <= optimum.share * np.log1p(snr) / math.log(4) * slack)
    assert np.all(optimum.rate <= optimum.share * (frame.max_bits_per_symbol or 1e9) / 2 * slack)
    assert np.all(optimum.rate.sum(axis=0) <= bs.backlog * slack)
    assert [bits.shape for bits in optimum.bits] == [relay.safe_gain.shape for relay in frame.clusters[1:]]
    for relay, bits in enumerate(optimum.bits):
        assert np.all(bits.sum(axis=1) <= optimum.rate[:, relay] * slack)
    assert optimum.value <= optimum.upper_bound <= optimum.value / (1 - TOLERANCE)


def expected_goodput(frame, optimum):
    """What the BS's decision is worth when another solver finds phase two for each decoding outcome."""
    arrival = (1 - frame.outage) * frame.clusters[0].idle_probability
    total = np.sum(arrival * optimum.rate * frame.clusters[0].weight)
    for index, (relay, bits) in enumerate(zip(frame.clusters[1:], optimum.bits, strict=True)):
        for outcome in itertools.product([0, 1], repeat=len(arrival)):
            chance = np.where(outcome, arrival[:, index], 1 - arrival[:, index]).prod()
            total += chance * one_hop(frame, relay, np.minimum(np.array(outcome) @ bits, relay.backlog))
    return total


def one_hop(frame, state, cap):
    """The tests' reference has no highest modulation, so with one the agents' solver gives the answer."""
    value = (1 - frame.outage) * state.idle_probability * state.weight
    leak = np.broadcast_to(state.leak[:, None], value.shape)
    limits = {"efficiency": state.efficiency, "power_budget": state.power_budget}
    limits["interference_limit"] = frame.interference_limit
    if frame.max_bits_per_symbol and value.size:
        limits |= {"max_bits_per_symbol": frame.max_bits_per_symbol, "tolerance": 1e-7}
        return cogrelay.solve(value, state.safe_gain, leak=leak, cap=cap, **limits).objective
    return reference_solve(value, state.safe_gain, leak, cap, **limits).objective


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
    clusters[0]["weight"][:relays] = 0
    frame = cell(*clusters, outage=0.05, power_bs=40, power_rs=10, primary_gain=30)

    optimum = solve_optimum(frame)

    assert_feasible(frame, optimum)
    goodput = expected_goodput(frame, optimum)
    assert goodput == near(optimum.value)
    assert goodput <= optimum.upper_bound * (1 + 1e-12)


@pytest.mark.parametrize(("backlog", "most_bits", "bits"), [(0.3, None, 0.3), (np.inf, 2, 0.5), (0.4, 2, 0.4)])
def test_a_relayed_user_gets_no_more_than_its_queue_and_the_modulation_allow(backlog, most_bits, bits):
    clusters = cluster([1], [[1e6]], [0]), cluster([1], [[1e6]], [3], [backlog])
    assert solve_optimum(cell(*clusters, max_bits_per_symbol=most_bits)).value == near(3 * bits)


def test_what_a_short_queue_leaves_goes_to_the_next_user():
    # At 2 bits a symbol the subchannel carries 1 bit. The heavier user has only a quarter of that queued.
    optimum = solve_optimum(cell(cluster([1], [[1e6, 1e6]], [5, 1], [0.25, np.inf]), max_bits_per_symbol=2))
    assert optimum.value == near(5 * 0.25 + 0.75)


def test_a_short_queue_is_sent_twice_to_the_relay_and_counts_once():
    clusters = cluster([0.5, 0.5], [[1e4], [1e4]], [0]), cluster([1, 1], [[1e4], [1e4]], [1], [0.2])
    assert solve_optimum(cell(*clusters)).value == near(0.75 * 0.2)


def test_each_relay_has_its_own_chance_of_decoding():
    relay = cluster([1], [[1e6]], [1], [0.1])
    assert solve_optimum(cell(cluster([[0.9, 0.4]], [[1e6, 1e6]], [0, 0]), relay, relay)).value == near(0.13)


@pytest.mark.parametrize("seed", range(12))
def test_with_queues_and_a_highest_modulation_other_solvers_find_the_same_value(seed):
    rng = np.random.default_rng(seed)
    subchannels, relays, clusters = rng.integers(1, 4), seed % 3, []
    for users in [relays + 2, *rng.integers(1, 4, relays)]:
        backlog = rng.choice([0, 1e-5, 0.05, 0.4, 2, np.inf], users)
        gain, idle = 10 ** rng.uniform(-1, 4, (subchannels, users)), rng.choice([0.03, 0.5, 0.9999], subchannels)
        clusters.append(cluster(idle, gain, 10 ** rng.uniform(-1, 3, users), backlog))
    clusters[0]["weight"][:relays], clusters[0]["backlog"][:relays] = 0, np.inf
    most_bits = [None, 1, 4, 8][seed % 4]
    frame = cell(*clusters, outage=0.05, power_bs=40, power_rs=10, primary_gain=3, max_bits_per_symbol=most_bits)

    optimum = solve_optimum(frame)

    assert_feasible(frame, optimum)
    assert expected_goodput(frame, optimum) == near(optimum.value)
    if not relays:
        assert one_hop(frame, frame.clusters[0], frame.clusters[0].backlog) == near(optimum.value)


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
