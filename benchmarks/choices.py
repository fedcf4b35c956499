"""What the choices beyond the paper's model do to results: traffic, buffers, memory and real radios."""

from typing import Any

import numpy as np
from matplotlib.ticker import NullFormatter, ScalarFormatter

from benchmarks.harness import ROOT, print_table
from cogrelay import Scenario, load_scenario
from cogrelay.reports.plot_style import new_figure
from cogrelay.runs.engine import Cell, run_in_process

CELLS: dict[str, dict[str, Any]] = {
    "default": {},
    "two relays": {"cell.relays": 2},
    "one relay, one direct user": {"cell.relays": 1, "cell.direct_users": 1},
}
SEEDS = (1, 2, 3, 4)
LOADS_KBPS = (200, 500, 800, 1000, 1100, 1300)


def _means(changes: dict[str, Any], seeds: tuple[int, ...] = SEEDS) -> dict[str, float]:
    """Each figure's mean over the drops, with the geometric mean of the users' goodput."""
    runs = [run_in_process(Scenario().replace({**changes, "run.seed": seed})) for seed in seeds]
    names = [name for name, figure in runs[0][0].items() if isinstance(figure, int | float)]
    means = {name: float(np.mean([summary[name] for summary, _ in runs])) for name in names}
    return means | {"geometric_mean": float(np.exp(np.mean([np.log(users["goodput"]) for _, users in runs])))}


def _change(before: dict[str, float], after: dict[str, float], name: str) -> str:
    return f"{after[name] / before[name] - 1:+.1%}"


def _both(before: dict[str, float], after: dict[str, float], name: str) -> str:
    return f"{before[name]:.3g} → {after[name]:.3g}"


def delay_against_load() -> None:
    """It also redraws docs/figures/delay.png."""
    figure = new_figure(1, 2, height_in=3.2, sharey=True)
    mean_axes, tail_axes = figure.axes
    rows = []
    for name, changes in (
        ("proportional fair", {}),
        ("delay weights", {"scheduler.fairness": "delay"}),
        ("buffered", {"scheduler.scheme": "buffered"}),
    ):
        poisson = {"traffic.model": "poisson", **changes}
        runs = [_means({**poisson, "traffic.rate_kbps": load}, (2,)) for load in LOADS_KBPS]
        mean_axes.plot(LOADS_KBPS, [run["delay_mean_ms"] for run in runs], "o-", label=name)
        tail_axes.plot(LOADS_KBPS, [run["delay_p99_ms"] for run in runs], "o-")
        rows.append((name, *(f"{run['delay_mean_ms']:.1f} / {run['delay_p99_ms']:.0f}" for run in runs)))
        rows.append(
            ("  not delivered", *(f"{1 - run['traffic_delivered'] / run['traffic_offered']:.1%}" for run in runs))
        )
    for axes, title in ((mean_axes, "Mean"), (tail_axes, "99th percentile")):
        axes.set(title=title, xlabel="Offered to each user, kbit/s", yscale="log")
        axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    mean_axes.set_ylabel("Packet delay, ms")
    mean_axes.legend()
    figure.savefig(ROOT / "docs" / "figures" / "delay.png", dpi=110)
    print_table("Mean / 99th percentile delay in ms, by kbit/s a user", ("", *LOADS_KBPS), rows)

    video = load_scenario(ROOT / "examples" / "video_user.toml")
    rows = []
    for fairness in ("proportional", "delay"):
        users = run_in_process(video.replace({"scheduler.fairness": fairness}))[1]
        [row] = np.flatnonzero(users["name"] == "video")
        expired = f"{users['traffic_expired'][row]} of {users['traffic_offered'][row]}"
        rows.append((fairness, f"{users['delay_mean_ms'][row]:.1f}", f"{users['delay_p99_ms'][row]:.0f}", expired))
    print_table("The video user", ("Fairness", "Mean, ms", "p99, ms", "Expired"), rows)


def _buffer_wait_ms(changes: dict[str, Any]) -> float:
    """By Little's law: the bits that are held, over the rate at which they leave."""
    held = delivered = 0.0
    for seed in SEEDS:
        scenario = Scenario().replace({**changes, "scheduler.scheme": "buffered", "run.seed": seed})
        cell = Cell(scenario)
        for _ in range(scenario.run.frames):
            record = cell.step()
            assert record.start.held is not None
            held, delivered = held + record.start.held.sum(), delivered + record.goodput_outer
    return scenario.run.frame_ms * held / delivered


def buffers_and_memory() -> None:
    plain = {name: _means(changes) for name, changes in CELLS.items()}
    for title, choice in (
        ("Relay buffers", {"scheduler.scheme": "buffered"}),
        ("Sensing with memory", {"primary.memory": True}),
    ):
        rows = []
        for name, changes in CELLS.items():
            pair = plain[name], _means({**changes, **choice})
            received = (_both(*pair, f"interference_received_{key}") for key in ("mean", "active_mean"))
            rows.append((name, _change(*pair, "geometric_mean"), _change(*pair, "goodput_total"), *received))
        header = (
            "Cell",
            "Geometric mean of goodput",
            "Total goodput",
            "Interference received",
            "by active primary users",
        )
        print_table(title, header, rows)
    waits = [(name, f"{_buffer_wait_ms(changes):.0f}") for name, changes in CELLS.items()]
    print_table("How long a bit waits in a relay's buffer", ("Cell", "ms"), waits)


def real_radios() -> None:
    ideal, rows = _means({}), []
    choices: list[dict[str, Any]] = [
        {"cell.subcarriers": 64},
        {"cell.subcarriers": 16},
        {"radio.coding_gap_db": 3},
        {"radio.max_bits_per_symbol": 8},
        {"cell.subcarriers": 64, "radio.coding_gap_db": 3, "radio.max_bits_per_symbol": 8},
    ]
    for choice in choices:
        real = _means(choice)
        rounding = f"{real['rounding_loss']:.2%}" if "rounding_loss" in real else ""
        name = ", ".join(f"`{key.partition('.')[2]} = {value}`" for key, value in choice.items())
        rows.append((name, f"{real['goodput_total_mbps']:.1f}", _change(ideal, real, "geometric_mean"), rounding))
    header = ("Radio", "Total goodput, Mbit/s", "Geometric mean of goodput", "`rounding_loss`")
    print_table("Real radios", header, [("ideal", f"{ideal['goodput_total_mbps']:.1f}", "", ""), *rows])
