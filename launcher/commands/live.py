"""`cogrelay live`: real programs through the cell."""

from pathlib import Path
from typing import Any

import click
import msgspec

from channel_oracle.live.journal import with_live_mobiles
from channel_oracle.results.folder import claim_folder
from common.errors import InputError
from common.limits import MAX_FRAMES
from common.system.interruption import catch_signals
from launcher import options
from launcher.cli import exit_as
from launcher.closing import print_closing
from launcher.live.choice import chosen_mobiles
from launcher.live.display import Display, closing_lines, commands
from launcher.live.namespaces import check_host, namespaces
from launcher.processes.compiling import prepare_nodes
from launcher.processes.starter import start_method
from launcher.processes.supervisor import run_over_sockets
from launcher.scenario_options import check_for_sockets, read_scenario


@click.command("live")
@click.option(
    "--mobile",
    "given_mobiles",
    multiple=True,
    required=True,
    metavar="USER",
    help="A user to carry real packets to, by its number in users.csv or its name in the site. Repeatable.",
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

    The core network and each --mobile get a network namespace, which needs Linux and root. The cell runs --paced
    until Ctrl-C or --frames, and the scenario.toml in its results replays it.
    """
    options.check_one_clock(realtime=realtime, paced=paced)
    if engine != "sockets":
        raise InputError("cogrelay live needs --engine sockets: in one process there is no clock to keep to")
    check_host()
    start_method()  # early, so that the nodes' libraries load while ours do

    from cogrelay.schemes.plugins import Plugins, read_plugins  # it loads numba, which --help can do without

    plugins = Plugins(read_plugins(plugin_files))
    scenario = read_scenario(plugins, settings=(f"run.frames={MAX_FRAMES}", *settings), **scenario_options)
    scheme = plugins.find(scenario.scheduler.scheme)
    check_for_sockets(scheme)
    mobiles = chosen_mobiles(scenario, given_mobiles)
    scenario = with_live_mobiles(scenario, mobiles)
    prepare_nodes(scenario, scheme)  # a Ctrl-C while it compiles leaves no folder
    with catch_signals() as interruption, namespaces(mobiles) as network:
        folder = claim_folder(scenario, out)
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
            from cogrelay.reports import write_report

            click.echo(f"Report: {write_report(folder)}")
    exit_as(summary["status"], summary["error"])
