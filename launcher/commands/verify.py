"""`cogrelay verify`: checks a run over sockets, and measures how near it comes to the optimum."""

from pathlib import Path
from typing import Any

import click

from channel_oracle.results.folder import claim_folder, write_json
from common.errors import InputError, RunError
from launcher import options
from launcher.cli import exit_as
from launcher.processes.supervisor import run_over_sockets
from launcher.scenario_options import check_for_sockets, read_scenario
from launcher.terminal import log, progress


def _findings(verdict: dict[str, Any], summary: dict[str, Any], no_share: str) -> list[tuple[str, bool | None, str]]:
    frames = verdict["frames"]
    engines = f"the socket run equals the in-process run in all {frames} frames"
    if not verdict["engines_equal"]:
        engines = "the socket run differs from the in-process run"
        if any(event["detail"] != "scripted outage" for event in summary["events"]):
            engines += "; a node went down during the run (see events in summary.json)"
    constraints = f"every constraint held in all {frames} frames"
    if not verdict["constraints_hold"]:
        constraints = f"{verdict['violations']} broken in {frames} frames: {'; '.join(verdict['first_violations'][:3])}"
    share = no_share
    if verdict["share"] is not None:
        share = (
            f"{verdict['share']:.2%} over {len(verdict['samples'])} sampled frames "
            f"(wanted {verdict['min_share']:.2%}); "
            f"worst {verdict['worst_share']:.2%}, in frame {verdict['worst_frame']}"
        )
    if verdict["frames_above_optimum"]:
        share += f"; above the optimum, which should be impossible, in frames {verdict['frames_above_optimum']}"
    return [
        ("Engines", verdict["engines_equal"], engines),
        ("Constraints", verdict["constraints_hold"], constraints),
        (
            "Share of optimum",
            None if verdict["share"] is None and verdict["share_holds"] else verdict["share_holds"],
            share,
        ),
    ]


@click.command("verify")
@options.scenario_options
@options.plugin_option
@click.option(
    "--samples",
    type=click.IntRange(min=0),
    default=40,
    show_default=True,
    metavar="N",
    help="Frames to compare with the optimum; 0 skips that check.",
)
@click.option(
    "--min-share",
    type=float,
    default=0.99,
    show_default=True,
    help="Fail below this share of the optimum, from 0 to 1.",
)
@options.out_option
def command(
    plugin_files: tuple[Path, ...], samples: int, min_share: float, out: Path | None, **scenario_options: Any
) -> None:
    """Run a cell over sockets, and check it against the in-process run, the constraints and the optimum."""
    if not 0 <= min_share <= 1:
        raise InputError(f"--min-share {min_share:g}: wanted a share from 0 to 1, such as 0.995")
    from cogrelay.schemes.plugins import Plugins, read_plugins  # it loads numba, which --help does not need

    plugins = Plugins(read_plugins(plugin_files))
    scenario = read_scenario(plugins, **scenario_options)
    scheme = plugins.find(scenario.scheduler.scheme)
    check_for_sockets(scheme)

    from cogrelay.runs.engine import check_optimum_size
    from cogrelay.verification.share import why_no_optimum
    from cogrelay.verification.verdict import judge
    from launcher.processes.compiling import prepare_nodes

    no_share = "the optimum is 0 in every sampled frame" if samples else "--samples 0"
    if reason := why_no_optimum(scenario, scheme):
        samples, no_share = 0, reason
    if samples:
        try:
            check_optimum_size(scenario)
        except InputError as error:
            raise InputError(f"{error} (--samples 0 verifies without the optimum)") from None

    prepare_nodes(scenario, scheme)
    folder = claim_folder(scenario, out)
    summary = run_over_sockets(scenario, scheme, folder, plugin_files, trace=True)
    exit_as(summary["status"], summary["error"])
    log.info("Repeating the run in this process, with the optimum of %d frames.", min(samples, scenario.run.frames))
    with progress("frames", scenario.run.frames) as show:
        verdict = judge(
            scenario, plugins, folder, summary["digest"], samples=samples, min_share=min_share, progress=show
        )
    write_json(folder / "verify.json", verdict)
    findings = _findings(verdict, summary, no_share)
    for name, passed, detail in findings:
        click.echo(f"{name:<18}{'skipped' if passed is None else 'ok' if passed else 'FAILED':<9}{detail}")
    click.echo(f"Results: {folder}")
    if not verdict["passed"]:
        raise RunError(
            f"verification failed: {', '.join(name.lower() for name, passed, _ in findings if passed is False)}"
        )
