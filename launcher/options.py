"""Arguments that several commands share."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from common.errors import InputError
from launcher.terminal import log

if TYPE_CHECKING:
    from common.plugins import Plugins
    from common.scenario import Scenario

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
PATH = click.Path(path_type=Path, readable=False)

scenario_argument = click.argument("scenario_file", metavar="[SCENARIO]", type=PATH, required=False)
set_option = click.option(
    "--set", "settings", multiple=True, metavar="TABLE.KEY=VALUE", help="Change one scenario key. Repeatable."
)
frames_option = click.option("--frames", metavar="N", help="Frames to run; sets run.frames.")
seed_option = click.option("--seed", metavar="S", help="Sets run.seed.")
scheme_option = click.option("--scheme", metavar="NAME", help="Sets scheduler.scheme.")
plugin_option = click.option(
    "--plugin",
    "plugin_files",
    multiple=True,
    type=PATH,
    metavar="FILE",
    help="A Python file of your own schemes. Repeatable.",
)
realtime_option = click.option("--realtime", is_flag=True, help="Pace frames at run.frame_ms, and drop what is late.")
trace_option = click.option("--trace", is_flag=True, help="Also write every input and decision to trace.msgpack.")
out_option = click.option(
    "--out", type=PATH, metavar="DIR", help="A new or empty folder. Default: a new one under runs/."
)


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


scenario_options = together(scenario_argument, set_option, frames_option, seed_option, scheme_option)
workers_options = together(
    click.option("--workers", type=click.IntRange(min=1), metavar="W", help="Local processes. Default: one per core."),
    click.option("--dask", metavar="ADDRESS", help="Use the Dask cluster whose scheduler is at this address."),
)


def read_scenario(
    plugins: "Plugins | None",
    scenario_file: Path | None,
    settings: Sequence[str] = (),
    frames: str | None = None,
    seed: str | None = None,
    scheme: str | None = None,
) -> "Scenario":
    """The scenario that the options describe, with its warnings logged. With no `plugins`, any scheme name passes."""
    from common.scenario import Setting  # agents share these options, and read no scenario
    from common.scenario_file import parse_value, scenario_from
    from common.scenario_warnings import warnings_about

    changes = []
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting}: wanted TABLE.KEY=VALUE, such as primary.activity=0.5")
        changes.append(Setting(name, parse_value(text)))
    changes += [
        Setting(name, parse_value(text))
        for name, text in (("run.frames", frames), ("run.seed", seed))
        if text is not None
    ]
    changes += [Setting("scheduler.scheme", scheme)] * (scheme is not None)
    scenario = scenario_from(scenario_file, changes, plugins.find if plugins else None)
    for warning in warnings_about(scenario):
        log.warning(warning)
    if plugins:
        plugins.warn_if_unused([scenario.scheduler.scheme])
    return scenario


def check_for_sockets(scenario: "Scenario") -> None:
    from common.schemes import CENTRALIZED

    if scenario.scheduler.scheme == CENTRALIZED:
        raise InputError(
            f'scheduler.scheme = "{CENTRALIZED}" needs every cluster\'s state in one place, so it cannot run over '
            "sockets. Use `cogrelay run --engine inprocess`."
        )
