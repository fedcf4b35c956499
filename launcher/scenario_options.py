"""From a command's options to its scenario. Agents read none, and do not import this."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from channel_oracle.scenario.file import parse_value, scenario_from
from channel_oracle.scenario.model import Scenario, Setting
from channel_oracle.scenario.warnings import warnings_about
from common.errors import InputError
from common.scheduling.scheme import Declaration
from launcher.terminal import log

if TYPE_CHECKING:
    from cogrelay.schemes.plugins import Plugins


def read_scenario(
    plugins: "Plugins | None",
    scenario_file: Path | None,
    settings: Sequence[str] = (),
    frames: str | None = None,
    seed: str | None = None,
    scheme: str | None = None,
) -> Scenario:
    """The scenario that the options describe. With `plugins`, its scheme is checked and its warnings are logged."""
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
    if plugins:
        for warning in warnings_about(scenario, plugins.find(scenario.scheduler.scheme)):
            log.warning(warning)
        plugins.warn_if_unused([scenario.scheduler.scheme])
    return scenario


def check_for_sockets(scheme: Declaration) -> None:
    if scheme.is_centralized:
        raise InputError(
            f'scheduler.scheme = "{scheme.name}" needs every cluster\'s state in one place, so it cannot run over '
            "sockets. Use `cogrelay run --engine inprocess`."
        )
