"""Run the benchmarks named on the command line, or those of speed, and print Markdown tables."""

import os
import platform

import click

SPEED = ("rates", "realtime", "startup", "clarabel", "scaling", "memory")
OTHERS = ("subgradient", "share", "control")


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*SPEED, *OTHERS]))
def main(names: tuple[str, ...]) -> None:
    from benchmarks import engines, quality, solvers  # here, so that the bare pattern's processes import none of it
    from common.compiler.kernels import load_kernels

    benchmarks = {
        "rates": engines.frame_rates,
        "realtime": engines.real_time,
        "startup": engines.start_up,
        "clarabel": solvers.against_clarabel,
        "scaling": solvers.scaling,
        "memory": engines.memory,
        "subgradient": solvers.subgradient,
        "share": quality.share_of_optimum,
        "control": quality.control_bytes,
    }
    load_kernels()
    print(f"{os.cpu_count()} cores, {platform.platform()}, Python {platform.python_version()}")
    for name in names or SPEED:
        benchmarks[name]()


if __name__ == "__main__":
    main()
