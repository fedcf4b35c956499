"""`cogrelay live`: real programs through the cell."""

import contextlib
from pathlib import Path
from typing import Any

import click
import msgspec

from channel_oracle.live.journal import with_live_mobiles
from common.errors import InputError
from common.limits import MAX_FRAMES
from common.system.interruption import catch_signals
from launcher import options
from launcher.cli import exit_as
from launcher.closing import print_closing
from launcher.live.choice import chosen_mobiles, live_warnings
from launcher.live.display import Display, closing_lines, commands
from launcher.live.namespaces import check_host, namespaces
from launcher.live.ownership import results_folder
from launcher.processes.compiling import prepare_nodes
from launcher.processes.starter import start_method
from launcher.processes.supervisor import run_over_sockets
from launcher.scenario_options import check_for_sockets, read_scenario
from launcher.terminal import log


@click.command("live")
@click.option(
    "--mobile",
    "given_mobiles",
    multiple=True,
    required=True,
    metavar="USER",
    help="A user who receives real packets: its number in users.csv, or its name. Repeatable.",
)
@options.scenario_options
@options.plugin_option
@click.option("--engine", type=click.Choice(["sockets", "inprocess"]), default="sockets", hidden=True)
@options.realtime_option
@options.paced_option
@options.trace_option
@options.out_option
@click.option("--report", is_flag=True, help="End by writing report.html, even after Ctrl-C.")
def command(
    given_mobiles: tuple[str, ...],
    plugin_files: tuple[Path, ...],
    engine: str,
    realtime: bool,
    paced: bool,
    trace: bool,
    out: Path | None,
    report: bool,
    settings: tuple[str, ...],
    **scenario_options: Any,
) -> None:
    """Run ping, iperf3 or any other program through the cell.

    The core network and each --mobile get a network namespace, which needs Linux and root. The cell runs as with
    --paced, until Ctrl-C or for --frames. The scenario.toml in its results replays the run.
    """
    options.check_one_clock(realtime=realtime, paced=paced)
    if engine != "sockets":
        raise InputError("cogrelay live needs --engine sockets: the in-process engine does not follow the clock")
    check_host()
    start_method()  # called early, so that the nodes' libraries load in parallel with this process's

    from cogrelay.schemes.plugins import Plugins, read_plugins  # imported late, because --help needs no numba

    plugins = Plugins(read_plugins(plugin_files))
    given = read_scenario(None, settings=(f"run.frames={MAX_FRAMES}", *settings), **scenario_options)
    scheme = plugins.find(given.scheduler.scheme)
    plugins.warn_if_unused([scheme.name])
    check_for_sockets(scheme)
    mobiles = chosen_mobiles(given, given_mobiles)
    scenario = with_live_mobiles(given, mobiles)
    for warning in live_warnings(given, scenario, scheme):
        log.warning(warning)
    prepare_nodes(scenario, scheme)  # before the folder is made, so that a Ctrl-C while compiling leaves none
    with contextlib.ExitStack() as until_reported:
        with catch_signals() as interruption, namespaces(mobiles) as network:
            folder = until_reported.enter_context(results_folder(scenario, out))
            display = Display(folder, scenario, list(commands(network, scenario, uses_relays=scheme.uses_relays)))
            summary = run_over_sockets(
                scenario,
                scheme,
                folder,
                plugin_files,
                trace=trace,
                realtime=realtime,
                paced=not realtime,
                oracle_flags=[f"--live={msgspec.json.encode(network).decode()}"],
                watch=display.refresh,
                interruption=interruption,
            )
        print_closing(summary, folder)
        if summary["frames"]:
            click.echo("\n".join(closing_lines(summary, folder, scenario.run.frame_ms, plugin_files)))
            if report and summary["status"] != "failed":
                from cogrelay.folders import write_report

                click.echo(f"Report: {write_report(folder)}")
    exit_as(summary["status"], summary["error"])
