"""The scheduling arithmetic: beside Clarabel, beside the subgradient method, and as the cell grows."""

import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.harness import Row, one_core, print_table
from channel_oracle.link_map import BS_EFFICIENCY
from cogrelay import Scenario
from cogrelay.runs.engine import Cell
from cogrelay.schemes.optimum import solve_optimum
from cogrelay.verification.share import Replay
from common.scheduling.transmitter import Transmitter
from common.solver.problem import Method, Solution, load_solver, solve_trusted
from tests.reference import reference_solve

SETTLING_FRAMES = 200  # for the weights to leave their start
Problem = tuple[Any, ...]  # the arguments of `solve_trusted`, up to the method


def _settled(cell: Cell) -> Cell:
    for _ in range(SETTLING_FRAMES):
        cell.step()
    return cell


def _frame_s(cell: Cell, frames: int) -> float:
    began_s = time.perf_counter()
    for _ in range(frames):
        cell.step()
    return (time.perf_counter() - began_s) / frames


def _problems(frames: int) -> tuple[list[Problem], list[Problem]]:
    """The BS's problems and the relays', from this many frames of each of three drops."""
    found: list[Problem] = []
    real_solve = Transmitter.solve

    def keep(transmitter: Transmitter, *arrays: Any) -> Solution:
        found.append((*(array.copy() for array in arrays), transmitter.limits))
        return real_solve(transmitter, *arrays)

    for seed in (1, 2, 3):
        cell = _settled(Cell(Scenario().replace({"run.seed": seed})))
        with mock.patch.object(Transmitter, "solve", keep):
            _frame_s(cell, frames)
    return [each for each in found if each[4][0] == BS_EFFICIENCY], [
        each for each in found if each[4][0] != BS_EFFICIENCY
    ]


def _solved(problems: list[Problem], method: Method) -> tuple[list[Solution], float]:
    load_solver(method)
    began_s = time.perf_counter()
    solutions = [solve_trusted(value, gain, leak, cap, limits, method) for value, gain, leak, cap, limits in problems]
    return solutions, (time.perf_counter() - began_s) / len(problems)


def against_clarabel() -> None:
    problems, _ = _problems(40)
    references = [
        reference_solve(value, gain, leak, cap[0], efficiency=efficiency, power_budget=budget, interference_limit=limit)
        for value, gain, leak, cap, (efficiency, budget, limit, _) in problems
    ]
    bs = (_solved(problems, "exact")[1], float(np.mean([each.solve_time_s for each in references])))
    replay = Replay(Scenario())
    frame_s = _frame_s(_settled(replay.cell), 1000)
    whole = (frame_s, float(np.mean([solve_optimum(replay.weigh_next()[1]).solve_time_s for _ in range(30)])))
    rows = [
        (name, f"{1e3 * ours_s:.3f}", f"{1e3 * theirs_s:.1f}", f"1/{theirs_s / ours_s:.0f}", target)
        for name, (ours_s, theirs_s), target in (
            ("the BS's problem", bs, "≤ 1/50"),
            ("a whole frame, against the centralized one", whole, "≤ 1/100"),
        )
    ]
    print_table("Against Clarabel's own solve time", ("", "Ours, ms", "Clarabel, ms", "Ratio", "Target"), rows)


def subgradient() -> None:
    def rows() -> Iterator[Row]:
        for name, problems in zip(("BS", "relay"), _problems(500), strict=True):
            exact = np.array([each.objective for each in _solved(problems, "exact")[0]])
            for method in ("exact", "subgradient"):
                solutions, time_s = _solved(problems, method)
                share = np.array([each.objective for each in solutions])[exact > 0] / exact[exact > 0]
                iterations = np.percentile([each.iterations for each in solutions], [50, 100])
                counts = (f"{iterations[0]:.0f}", f"{iterations[1]:.0f}", f"{1e6 * time_s:.0f}")
                yield f"{name} ({len(problems)})", method, *counts, f"{share.mean():.2%}", f"{share.min():.2%}"

    header = ("Problems", "Solver", "Median iterations", "Most", "Mean time, µs", "Mean share of exact", "Worst")
    print_table("The two solvers", header, rows())


def _print_frame_times(title: str, base: dict[str, Any], cells: dict[str, tuple[dict[str, Any], str]]) -> None:
    """`cells` gives each row's changes to `base`, and its target."""
    cells = {"the cell itself": ({}, ""), **cells}
    running = [_settled(Cell(Scenario().replace(base | changes))) for changes, _ in cells.values()]
    with one_core():
        times_s = np.median([[_frame_s(cell, 128) for cell in running] for _ in range(7)], axis=0)
    rows = [
        (name, f"{1e3 * time_s:.2f}", f"{time_s / times_s[0]:.2f}", target)
        for (name, (_, target)), time_s in zip(cells.items(), times_s, strict=True)
    ]
    print_table(f"Time per frame in one process: {title}", ("Cell", "ms", "Ratio", "Target"), rows)


def scaling() -> None:
    larger: dict[str, tuple[dict[str, Any], str]] = {
        "10× users": ({"cell.direct_users": 100, "cell.users_per_relay": 50}, "≤ 5"),
        "10× relays": ({"cell.relays": 60}, "≤ 12"),
        "10× subchannels": ({"cell.subchannels": 40}, "≤ 15"),
    }
    choices: dict[str, tuple[dict[str, Any], str]] = {
        "Poisson traffic at 500 kbit/s": ({"traffic.model": "poisson"}, "≤ 1.6"),
        "Poisson traffic at 1000 kbit/s": ({"traffic.model": "poisson", "traffic.rate_kbps": 1000}, "≤ 1.9"),
        "buffers": ({"scheduler.scheme": "buffered"}, "≤ 1.6"),
    }
    _print_frame_times("the default cell", {}, larger | choices)
    moving = {"mobility.model": "waypoint", "control.coding": "compact"}
    _print_frame_times("with movement and compact reports", moving, larger)
