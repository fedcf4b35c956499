"""`cogrelay sweep`: many runs, over values of any keys, schemes and drops."""

import math
from pathlib import Path
from typing import Any

import click

from common.errors import InputError, RunError
from common.limits import check_sweep_size
from launcher import options
from launcher.closing import print_report, print_sweep_tables, report_option
from launcher.scenario_options import read_scenario
from launcher.terminal import log, progress


def split_values(text: str) -> list[str]:
    """Cut at each comma that is outside brackets and quotes. A quote inside a bare word is only a letter."""
    items, depth, quote, escaped = [""], 0, "", False
    for character in text:
        if quote:
            quote = "" if character == quote and not escaped else quote
            escaped = quote == '"' and character == "\\" and not escaped
        elif character == "," and not depth:
            items.append("")
            continue
        elif depth or not items[-1].strip():
            quote = character if character in "'\"" else ""
            depth = max(depth + (character in "[{") - (character in "]}"), 0)
        items[-1] += character
    return [item.strip() for item in items]


def _split_options(variations: tuple[str, ...]) -> list[tuple[str, list[str]]]:
    axes = [(name, split_values(text)) for name, _, text in (option.partition("=") for option in variations)]
    if problems := [
        f"--vary {option}: wanted TABLE.KEY=V1,V2,... with no empty value, such as primary.activity=0.1,0.3"
        for option, (_, texts) in zip(variations, axes, strict=True)
        if "" in texts
    ]:
        raise InputError(*problems)
    return axes


@click.command("sweep")
@options.scenario_argument
@click.option(
    "--vary",
    "variations",
    multiple=True,
    metavar="TABLE.KEY=V1,V2,...",
    help="A key and its values. Repeatable: every combination is run.",
)
@click.option("--scheme", "schemes", multiple=True, metavar="NAME", help="A scheme to run at each point. Repeatable.")
@click.option(
    "--drops",
    type=click.IntRange(min=1),
    default=1,
    metavar="D",
    help="Runs per point and scheme, with the seeds run.seed, run.seed + 1, ... Default: 1.",
)
@options.set_option
@options.frames_option
@options.seed_option
@options.plugin_option
@options.workers_options
@click.option(
    "--out", type=options.PATH, required=True, metavar="DIR", help="A new or empty folder, or this sweep's own."
)
@report_option
def command(
    variations: tuple[str, ...],
    schemes: tuple[str, ...],
    drops: int,
    plugin_files: tuple[Path, ...],
    workers: int | None,
    dask: str | None,
    out: Path,
    report: bool,
    **scenario_options: Any,
) -> None:
    """Run a cell over many values, schemes and drops. Repeat the command to resume."""
    axes = _split_options(variations)
    check_sweep_size(math.prod(len(texts) for _, texts in axes), len(schemes) or 1, drops)  # before the slow imports

    from channel_oracle.scenario.file import parse_value
    from cogrelay.schemes.plugins import read_plugins
    from cogrelay.sweeps.folder import TABLE
    from cogrelay.sweeps.plan import make_plan
    from cogrelay.sweeps.runner import run_sweep
    from cogrelay.sweeps.workers import open_workers

    vary = [(name, [parse_value(text) for text in texts]) for name, texts in axes]
    base = read_scenario(None, **scenario_options)  # which warnings hold depends on the schemes
    plan = make_plan(base, vary, schemes, drops, read_plugins(plugin_files))
    for warning in plan.warnings:
        log.warning(warning)
    runs = len(plan.grid)
    with open_workers(workers, dask) as pool, progress("runs", runs) as show:
        try:
            failed = run_sweep(plan, out, pool, show)
        except (KeyboardInterrupt, RunError):
            log.info("The finished runs are kept in %s. Repeat the command to resume.", out)
            raise
    if failed < runs:
        print_sweep_tables(out)
    click.echo(f"{runs - failed} of {runs} runs complete\nResults: {out / TABLE}")
    if report:
        print_report(out)
    if failed:
        raise RunError(f"{failed} of {runs} runs failed; see the column `error`. Repeat the command to retry them.")
