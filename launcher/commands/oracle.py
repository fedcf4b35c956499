"""`cogrelay oracle`: runs the channel oracle as a single node."""

import contextlib
import json
from collections import Counter
from pathlib import Path
from typing import Any

import click

from common.errors import InputError
from common.protocol.messages import ORACLE
from launcher import options
from launcher.closing import close_run, report_option
from launcher.loading import keeping_agents_waiting
from launcher.processes.node import ORACLE_ADDRESS, Node, bind_options, node_options
from launcher.scenario_options import check_for_sockets, read_scenario
from launcher.terminal import log, progress


def _check_containers(relays: int, relay_containers: int | None) -> None:
    if relay_containers not in (None, relays):
        raise InputError(
            f"the scenario has cell.relays = {relays}, but the compose file was written for {relay_containers}. "
            "Run `cogrelay compose SCENARIO > cell.yml`, then `docker compose -f cell.yml up`."
        )


@click.command("oracle")
@options.scenario_options
@options.realtime_option
@options.paced_option
@options.trace_option
@options.out_option
@report_option
@bind_options(ORACLE_ADDRESS)
@node_options
@click.option("--relay-containers", type=int, hidden=True)
@click.option("--live", hidden=True)
@click.option("--fading-checks", default="[]", hidden=True)
def command(
    realtime: bool,
    paced: bool,
    trace: bool,
    out: Path | None,
    report: bool,
    bind: str,
    insecure: bool,
    listener: int | None,
    plugin_files: tuple[Path, ...],
    key_folder: Path | None,
    wait_s: float,
    supervised: bool,
    relay_containers: int | None,
    live: str | None,
    fading_checks: str,
    **scenario_options: Any,
) -> None:
    """Run only the channel oracle. It reads the scenario and writes the results."""
    options.check_one_clock(realtime=realtime, paced=paced)
    node = Node(ORACLE, key_folder, wait_s, supervised=supervised)
    listen = node.listen(bind, listener, insecure=insecure)

    import zmq

    from channel_oracle.core import OracleCore
    from channel_oracle.inputs.fading import import_checks
    from channel_oracle.live.recorder import live_recorder
    from channel_oracle.pace import Pace
    from channel_oracle.process import OracleProcess
    from channel_oracle.results.folder import claim_folder
    from channel_oracle.results.recorder import Recorder
    from channel_oracle.scenario.file import load_scenario
    from cogrelay.schemes.plugins import Plugins, read_plugins
    from common.transport.server import Server

    dropped: Counter[str] = Counter()
    with zmq.Context() as context, contextlib.ExitStack() as stack:
        with node.running() as node_options:
            server = stack.enter_context(contextlib.closing(Server(context, listen, node_options.keys, dropped)))
        log.debug("listening on %s", server.address)
        with keeping_agents_waiting(server):  # This is outside `node.running`, so that Ctrl-C stops it at once.
            plugins = Plugins(read_plugins(plugin_files))
            if supervised:  # The launcher has checked the scenario, and saved it in the results folder.
                import_checks(fading_checks)
                scenario = load_scenario(scenario_options["scenario_file"])
            else:
                scenario = read_scenario(plugins, **scenario_options)
            scheme = plugins.find(scenario.scheduler.scheme)
            check_for_sockets(scheme)
            _check_containers(scenario.cell.relays, relay_containers)
            core = OracleCore(scenario, scheme, realtime=realtime)
            with node.running():
                folder = scenario_options["scenario_file"].parent if supervised else claim_folder(scenario, out)
        core.totals.dropped[ORACLE] = dropped
        pace = Pace(scenario.run.frame_ms, realtime=realtime) if realtime or paced else None
        with node.running(), progress("frames", scenario.run.frames) as show:
            recorder = (
                live_recorder(core, folder, live, trace=trace, pace=pace)
                if live
                else Recorder(core, folder, engine="sockets", trace=trace, pace=pace, progress=show)
            )
            log.debug("waiting up to %g s for %d agents", wait_s, len(core.names))
            summary = OracleProcess(core, server, recorder, node_options, pace).run()
    if supervised:  # The launcher reads this line, even if the disk is full.
        click.echo(json.dumps([summary["status"], summary["error"]]))
    else:
        close_run(summary, folder, report=report)
