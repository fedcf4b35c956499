"""`cogrelay reproduce`: the paper's figures, and a verdict on each of its claims."""

import shlex
from collections import Counter
from pathlib import Path

import click

from common.errors import InputError, RunError
from launcher import options
from launcher.terminal import log, progress


@click.command("reproduce")
@click.argument("figures", metavar="[FIGURE]...", nargs=-1)
@click.option("--quick", is_flag=True, help="Fewer frames and drops: about a minute, for a first look.")
@options.workers_options
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    help="A new or empty folder, or one to resume. Default: a new one under runs/.",
)
def command(figures: tuple[str, ...], quick: bool, workers: int | None, dask: str | None, out: Path | None) -> None:
    """Make the paper's figures, and test its claims.

    FIGURE is one of the paper's (activity, distance, cdf, snr, users, csit) or one of ours (curve, theorem, backhaul,
    schemes). With none, all are made.
    """
    from channel_oracle.results.folder import cannot_write, new_folder
    from cogrelay.reproduction.cases import FULL, QUICK
    from cogrelay.reproduction.claims import PROPOSED
    from cogrelay.reproduction.reproduce import Reproduction
    from cogrelay.reproduction.verdicts import FAILS, HOLDS, UNDECIDED, weakest
    from cogrelay.sweeps.workers import open_workers

    reproduction = Reproduction(figures, QUICK if quick else FULL)
    with open_workers(workers, dask) as pool, progress("runs", len(reproduction.jobs)) as show:
        try:
            folder = out or new_folder(Path("runs"), "reproduction")
        except OSError as error:
            raise InputError(str(cannot_write(Path("runs"), error))) from None
        try:
            judged = reproduction.make(folder, pool, show)
        except (KeyboardInterrupt, RunError):
            log.info(
                "The finished runs are kept. To resume, repeat the command with --out %s", shlex.quote(str(folder))
            )
            raise
    click.echo(f"Figures, each as PNG, PDF and CSV: {', '.join(reproduction.names)}")
    if judged:
        for scheme in PROPOSED:
            counts = Counter(weakest(findings[scheme]).verdict for _, findings in judged if scheme in findings)
            click.echo(
                f"Claims for {scheme}: {counts[HOLDS]} hold, {counts[FAILS]} do not, {counts[UNDECIDED]} undecided"
            )
        click.echo(f"Claims table: {folder / 'claims.md'}")
    click.echo(f"Results: {folder}")
