"""`cogrelay sweep`: many runs, over values of any keys, schemes and drops."""

import math
import re
from fractions import Fraction
from pathlib import Path
from typing import Any

import click

from common.errors import InputError, RunError
from common.limits import MAX_SWEEP_RUNS, check_sweep_size
from launcher import options
from launcher.closing import print_report, print_sweep_tables, report_option
from launcher.scenario_options import read_scenario
from launcher.terminal import log, progress

_NUMBER = re.compile(r"[-+]?(\d{1,30}(\.\d{0,30})?|\.\d{1,30})(e[-+]?\d{1,2})?", re.IGNORECASE | re.ASCII)


def split_values(text: str) -> list[str]:
    """Split at each comma that is outside brackets and quotes. A quote inside a bare word is an ordinary character."""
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


def expand_range(text: str) -> list[str]:
    """The values of START:STEP:STOP or START:STOP, as in MATLAB. Any other text is returned as one value.

    The arithmetic is exact, so 0:0.1:0.3 ends at 0.3. Raises InputError.
    """
    parts = [part.strip() for part in text.split(":")]
    if len(parts) not in (2, 3) or not all(map(_NUMBER.fullmatch, parts)):
        return [text]
    start, *steps, stop = map(Fraction, parts)
    step = steps[0] if steps else Fraction(1)
    count = (stop - start) // step + 1 if step else 0
    if count < 1:
        raise InputError(f"the range {text} has no values. Write START:STEP:STOP, such as 0:5:20 or 20:-5:0.")
    if count > MAX_SWEEP_RUNS:
        raise InputError(f"the range {text} has {count} values, which is past the limit of {MAX_SWEEP_RUNS} runs")
    if count == 1 and steps and start != stop:
        log.warning("the range %s has only the value %s, because the step is written in the middle", text, parts[0])
    kind = int if start.denominator == step.denominator == 1 and "." not in text else float
    return [str(kind(start + index * step)) for index in range(count)]


def _split_options(variations: tuple[str, ...]) -> list[tuple[str, list[str]]]:
    axes, problems = [], []
    for option in variations:
        name, _, text = option.partition("=")
        try:
            if "" in (items := split_values(text)):
                raise InputError("wanted TABLE.KEY=V1,V2,... with no empty value, such as primary.activity=0.1,0.3")
            axes.append((name, [value for item in items for value in expand_range(item)]))
        except InputError as error:
            problems.append(f"--vary {option}: {error}")
    if problems:
        raise InputError(*problems)
    return axes


@click.command("sweep")
@options.scenario_argument
@click.option(
    "--vary",
    "variations",
    multiple=True,
    metavar="TABLE.KEY=V1,V2,...",
    help="A key and its values. 0:5:20 means 0,5,10,15,20. Repeatable: every combination is run.",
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
    "--out",
    type=options.PATH,
    required=True,
    metavar="DIR",
    help="A new or empty folder. To resume a sweep, give its folder.",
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
    from cogrelay.sweeps.choose_workers import open_workers
    from cogrelay.sweeps.folder import TABLE
    from cogrelay.sweeps.plan import make_plan
    from cogrelay.sweeps.runner import run_sweep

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
