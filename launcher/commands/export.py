"""`cogrelay export`: one measure of a sweep, as a figure or a table for a paper."""

from pathlib import Path

import click

from launcher import options


@click.command("export")
@click.argument("folder", metavar="SWEEP", type=options.PATH)
@click.option(
    "--measure",
    required=True,
    metavar="NAME",
    help="A column of sweep.csv, such as goodput_total_mbps or delay_mean_ms. A wrong name lists the choices.",
)
@click.option("--user", metavar="NAME", help="Export the measure of one user, given by name or by number.")
@click.option("--against", metavar="TABLE.KEY", help="The key on a figure's x axis. Default: the first varied key.")
@click.option(
    "--out",
    type=options.PATH,
    required=True,
    metavar="FILE",
    help="Its suffix chooses the form: .pdf, .svg or .png for a figure, and .csv or .tex for a table.",
)
def command(folder: Path, measure: str, user: str | None, against: str | None, out: Path) -> None:
    """Write one measure of the sweep in the folder SWEEP, as a figure or a table for a paper."""
    from cogrelay.sweeps.result import load_sweep

    click.echo(f"Wrote {load_sweep(folder).export(measure, out, user=user, against=against)}")
