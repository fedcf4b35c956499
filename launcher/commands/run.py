"""`cogrelay run`: a whole cell on this machine."""

from pathlib import Path
from typing import Any

import click

from channel_oracle.results.folder import claim_folder
from common.errors import InputError
from common.system.interruption import catch_signals
from common.system.watchdog import exit_if_hung
from launcher import options
from launcher.closing import close_run, report_option
from launcher.processes.compiling import prepare_nodes
from launcher.processes.starter import start_method
from launcher.processes.supervisor import run_over_sockets
from launcher.scenario_options import check_for_sockets, read_scenario
from launcher.terminal import progress


class _ListingSchemes(click.Command):
    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from cogrelay.schemes.table import BUILT_IN  # it loads numba, which `cogrelay --help` does not need

        with formatter.section("Schemes"):
            formatter.write_dl([(name, scheme.summary) for name, scheme in BUILT_IN.items()])


@click.command("run", cls=_ListingSchemes)
@options.scenario_options
@options.plugin_option
@click.option(
    "--engine",
    type=click.Choice(["sockets", "inprocess"]),
    default="sockets",
    show_default=True,
    help="Run each node as its own process (sockets), or all nodes in one (inprocess). The results are the same.",
)
@options.realtime_option
@options.paced_option
@options.trace_option
@options.out_option
@report_option
def command(
    plugin_files: tuple[Path, ...],
    engine: str,
    realtime: bool,
    paced: bool,
    trace: bool,
    out: Path | None,
    report: bool,
    **scenario_options: Any,
) -> None:
    """Run the cell in the file SCENARIO, or the paper's cell if no file is given."""
    if engine == "sockets":
        start_method()  # the fork server can now load its libraries while this process does
    from cogrelay.schemes.plugins import Plugins, read_plugins  # it loads numba, which `cogrelay --help` does not need

    options.check_one_clock(realtime=realtime, paced=paced)
    plugins = Plugins(read_plugins(plugin_files))
    scenario = read_scenario(plugins, **scenario_options)
    scheme = plugins.find(scenario.scheduler.scheme)
    if engine == "sockets":
        check_for_sockets(scheme)
        prepare_nodes(scenario, scheme)  # first, so that Ctrl-C during compilation leaves no folder
        folder = claim_folder(scenario, out)
        summary = run_over_sockets(scenario, scheme, folder, plugin_files, trace=trace, realtime=realtime, paced=paced)
    else:
        if realtime:
            raise InputError("--realtime needs --engine sockets: in one process no message can be late")
        if paced:
            raise InputError("--paced needs --engine sockets: the in-process engine does not follow a clock")
        from cogrelay.runs.engine import check_runnable, run_in_process
        from common.compiler.kernels import load_kernels

        check_runnable(scenario, plugins)
        load_kernels()
        guard = exit_if_hung(scheme.is_plugin)
        with guard, catch_signals() as interruption, progress("frames", scenario.run.frames) as show:
            folder = claim_folder(scenario, out)
            summary, _ = run_in_process(
                scenario, plugins, folder=folder, trace=trace, progress=show, interruption=interruption
            )
    close_run(summary, folder, report=report)
