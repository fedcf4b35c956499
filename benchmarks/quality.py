"""The share of the optimum that the schemes reach. It does not depend on the machine."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, print_table, result_of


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
