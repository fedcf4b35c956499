"""Figures that do not depend on the machine: the share of the optimum, and the size of reports."""

from collections.abc import Iterator

import msgpack
import numpy as np

from benchmarks.harness import Row, print_table, result_of
from cogrelay import Scenario
from cogrelay.runs.engine import run_in_process
from common.protocol.wire import FIRST_RUN
from common.version import PROTOCOL

_FRAMES = 300


def share_of_optimum() -> None:
    cells = {
        "default": [],
        "two relays": ["--set=cell.relays=2"],
        "one relay, one direct user": ["--set=cell.relays=1", "--set=cell.direct_users=1"],
        "default, `paper-pfs`": ["--scheme=paper-pfs"],
        "default, `pfs-literal`": ["--scheme=pfs-literal"],
    }

    def rows() -> Iterator[Row]:
        for name, flags in cells.items():
            verdicts = [
                result_of("verify", f"--seed={seed}", "--samples=60", "--min-share=0", *flags, name="verify.json")
                for seed in (1, 2, 3)
            ]
            ours, best = np.sum(
                [(each["distributed"], each["optimum"]) for run in verdicts for each in run["samples"]], axis=0
            )
            by_seed = ", ".join(f"{run['share']:.2%}" for run in verdicts)
            yield name, by_seed, f"{ours / best:.2%}", f"{min(run['worst_share'] for run in verdicts):.1%}"

    print_table("Share of the optimum", ("Cell", "Seeds 1, 2, 3", "Together", "Worst frame"), rows())


def _raw_state_bytes(users: int, subchannels: int) -> int:
    """One cluster's estimates, weights and sensing bits in a message encoded as a report is."""
    fields = (bytes(8 * users * subchannels), bytes(8 * users), bytes(users * subchannels))
    return len(msgpack.packb((PROTOCOL, FIRST_RUN, ("report", _FRAMES // 2, *fields))))


def control_bytes() -> None:
    schemes = ("decentralized", "paper-qos", "paper-pfs", "ssa")

    def rows() -> Iterator[Row]:
        for users in (2, 3, 4, 5, 6, 7, 10, 20, 50, 100, 200, 500):
            cell = Scenario().replace({"run.frames": _FRAMES, "cell.users_per_relay": users})
            summaries = (run_in_process(cell.replace({"scheduler.scheme": scheme}))[0] for scheme in schemes)
            sizes = (f"{each['report_bytes_per_frame'] / cell.cell.relays:.0f}" for each in summaries)
            yield users, _raw_state_bytes(users, cell.cell.subchannels), *sizes

    header = ("Users per relay", "Raw state", *(f"`{scheme}`" for scheme in schemes))
    print_table("Bytes per relay and frame", header, rows())
