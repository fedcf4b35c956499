"""`cogrelay reproduce`: the paper's figures, and a verdict on each of its claims."""

import shlex
from pathlib import Path

import click

from common.errors import InputError, RunError
from launcher import options
from launcher.terminal import log, progress


@click.command("reproduce")
@click.argument("figures", metavar="[FIGURE]...", nargs=-1)
@click.option("--quick", is_flag=True, help="Use fewer frames and drops, for a first look.")
@click.option(
    "--drops",
    type=click.IntRange(2, 100),
    metavar="D",
    help="Random placements of the users for each point. Default: 8, or 4 with --quick.",
)
@click.option(
    "--frames",
    type=click.IntRange(10, 1_000_000),
    metavar="N",
    help="Frames in each run. Default: 2000, or 250 with --quick.",
)
@click.option(
    "--scheme",
    "schemes",
    multiple=True,
    metavar="NAME",
    help="A scheme to add to the figures. It does not change any verdict. Repeatable.",
)
@options.plugin_option
@options.workers_options
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    help="A new or empty folder, or one to resume. Default: a new one under runs/.",
)
def command(
    figures: tuple[str, ...],
    quick: bool,
    drops: int | None,
    frames: int | None,
    schemes: tuple[str, ...],
    plugin_files: tuple[Path, ...],
    workers: int | None,
    dask: str | None,
    out: Path | None,
) -> None:
    """Make the paper's figures, and test its claims.

    FIGURE is one of the paper's (activity, distance, cdf, snr, users, csit), one for what its text claims (optimum,
    theorem, laws, no-relay, sensing, signalling) or one of ours (curve, backhaul, schemes). With none, all are made.
    """
    from channel_oracle.results.folder import cannot_write, new_folder
    from cogrelay.reproduction.cases import FULL, QUICK, Effort
    from cogrelay.reproduction.claims_table import tally
    from cogrelay.reproduction.reproduce import Reproduction
    from cogrelay.schemes.plugins import read_plugins
    from cogrelay.sweeps.choose_workers import open_workers

    usual = QUICK if quick else FULL
    effort = Effort(frames=frames or usual.frames, drops=drops or usual.drops)
    reproduction = Reproduction(figures, effort, schemes, read_plugins(plugin_files))
    with open_workers(workers, dask) as pool:
        try:
            folder = out or new_folder(Path("runs"), "reproduction")
        except OSError as error:
            raise InputError(str(cannot_write(Path("runs"), error))) from None
        try:
            rulings = reproduction.make(folder, pool, progress)
        except (KeyboardInterrupt, RunError):
            log.info(
                "The finished runs are kept. To resume, repeat the command with --out %s", shlex.quote(str(folder))
            )
            raise
    click.echo(f"Figures, each as PNG, PDF and CSV: {', '.join(reproduction.names)}")
    if counted := tally(rulings):
        click.echo(counted)
    if rulings:
        click.echo(f"Claims table: {folder / 'claims.md'}")
    click.echo(f"Results: {folder}")
