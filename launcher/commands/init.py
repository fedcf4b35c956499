"""`cogrelay init`: a scenario to start from."""

from pathlib import Path

import click

from channel_oracle.results.folder import write_new_file
from channel_oracle.scenario.file import commented_scenario
from launcher.options import PATH
from launcher.terminal import log


@click.command("init")
@click.argument("file", type=PATH, default="scenario.toml")
def command(file: Path) -> None:
    """Write a commented scenario, with every key at its default, to FILE (scenario.toml; - for stdout)."""
    if str(file) == "-":
        click.echo(commented_scenario(), nl=False)
        return
    write_new_file(file, commented_scenario())
    log.info("Wrote %s. Edit it, then: cogrelay run %s", file, file)
