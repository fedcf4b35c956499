"""`cogrelay compose`: the compose file for a scenario."""

import os
from pathlib import Path

import click

from channel_oracle.scenario.model import Scenario, files_of, value_of
from channel_oracle.scenario.warnings import warnings_about
from common.errors import shown
from launcher import options
from launcher.compose import compose_file
from launcher.scenario_options import check_for_sockets, read_scenario
from launcher.terminal import log


def _is_portable(given: str, file: Path) -> bool:
    """Whether the path that the scenario gives still leads to the file when their folder is mounted elsewhere."""
    steps = [file, *file.parents][: len(Path(given).parts)]
    targets = [Path(given), *(step.readlink() for step in steps if step.is_symlink())]
    return not given.startswith("~") and not any(target.is_absolute() for target in targets)


def _folder_and_file(scenario_file: Path, scenario: Scenario) -> tuple[str, str]:
    """The folder to mount, which holds the scenario's input files too, and the scenario's path inside it."""
    folders = [scenario_file.parent.resolve()]
    for key, source in files_of(scenario).items():
        file, given = Path(source.name), value_of(scenario, key)
        if _is_portable(given, file):
            folders += [file.parent.resolve(), file.resolve().parent]
        else:
            log.warning(
                "%s = %s leads through an absolute path, which the oracle's container will not have; give the file "
                "itself, relative to the scenario",
                key,
                shown(given),
            )
    folder = Path(os.path.commonpath(folders))
    if folder.is_relative_to(Path.cwd()):
        folder = Path.cwd()
    inside = (scenario_file.parent.resolve() / scenario_file.name).relative_to(folder)
    return "." if folder == Path.cwd() else str(folder), str(inside)


@click.command("compose")
@options.scenario_argument
def command(scenario_file: Path | None) -> None:
    """Print a compose file that runs SCENARIO, with a container for each of its relays.

    Run it in the checkout, and save the output there:

    \b
        cogrelay compose cell.toml > cell.yml
        docker compose -f cell.yml up
    """
    from cogrelay.schemes.table import rules_of  # It loads numba, which --help does not need.

    scenario = read_scenario(None, scenario_file)
    scheme = rules_of(scenario.scheduler.scheme)
    check_for_sockets(scheme)
    for warning in warnings_about(scenario, scheme):
        log.warning(warning)
    defaults = _folder_and_file(scenario_file, scenario) if scenario_file else ()
    click.echo(compose_file(scenario.cell.relays, *defaults), nl=False)
