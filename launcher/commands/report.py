"""`cogrelay report`: one HTML page for a run or a sweep."""

from pathlib import Path

import click

from launcher import options
from launcher.closing import print_report


@click.command("report")
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--frame",
    type=click.IntRange(min=0),
    metavar="N",
    help="The frame to explain, if the run has a trace. Default: an early frame that shows several kinds of packet.",
)
def command(folder: Path, frame: int | None) -> None:
    """Write DIR/report.html, a page about the run or sweep in DIR."""
    print_report(folder, frame)
