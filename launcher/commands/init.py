"""`cogrelay init`: writes a scenario file for the user to edit."""

from pathlib import Path

import click

from channel_oracle.results.folder import write_new_file
from channel_oracle.scenario.file import commented_scenario
from launcher.options import PATH
from launcher.terminal import log


@click.command("init")
@click.argument("file", type=PATH, default="scenario.toml")
def command(file: Path) -> None:
    """Write a commented scenario with every key at its default.

    FILE is scenario.toml unless you give another. Give - to print the scenario.
    """
    if str(file) == "-":
        click.echo(commented_scenario(), nl=False)
        return
    write_new_file(file, commented_scenario())
    log.info("Wrote %s. Edit it, then: cogrelay run %s", file, file)
