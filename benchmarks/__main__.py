"""Run the benchmarks named on the command line, or those of speed, and print Markdown tables."""

import os
import platform

import click

SPEED = ("earlier", "rates", "steps", "realtime", "startup", "clarabel", "scaling", "memory", "moving")
OTHERS = ("subgradient", "share", "control", "signalling", "delay", "buffers", "radios", "csit", "mobility")


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*SPEED, *OTHERS]))
@click.option("--against", default="0636b61", metavar="COMMIT", help="What `earlier` measures against. Default: 0.2.0.")
def main(names: tuple[str, ...], against: str) -> None:
    # Imported here, so that the processes which only time bare messages do not load them.
    from benchmarks import choices, earlier, engines, learning, mobility, quality, signalling, solvers
    from common.compiler.kernels import load_kernels

    benchmarks = {
        "earlier": lambda: earlier.against(against),
        "rates": engines.frame_rates,
        "steps": learning.step_rates,
        "realtime": engines.real_time,
        "startup": engines.start_up,
        "clarabel": solvers.against_clarabel,
        "scaling": solvers.scaling,
        "memory": engines.memory,
        "subgradient": solvers.subgradient,
        "share": quality.share_of_optimum,
        "control": signalling.report_sizes,
        "signalling": signalling.goodput_and_bits,
        "delay": choices.delay_against_load,
        "buffers": choices.buffers_and_memory,
        "radios": choices.real_radios,
        "csit": mobility.late_estimates,
        "mobility": mobility.handover_and_speed,
        "moving": mobility.time_of_movement,
    }
    load_kernels()
    print(f"{os.cpu_count()} cores, {platform.platform()}, Python {platform.python_version()}")
    for name in names or SPEED:
        benchmarks[name]()


if __name__ == "__main__":
    main()
