"""Builds the scenario from a command's options. Agents never read a scenario, so they do not import this."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from channel_oracle.inputs.fading import watching_scans
from channel_oracle.scenario.file import parse_value, scenario_from
from channel_oracle.scenario.model import Scenario, Setting
from channel_oracle.scenario.warnings import warnings_about
from common.errors import InputError
from common.scheduling.scheme import SchemeSpec
from common.system.progress import Update, progress
from launcher.terminal import log

if TYPE_CHECKING:
    from cogrelay.schemes.plugins import Plugins

_QUIET_S = 2.0  # A scan that ends sooner shows no progress.


@contextlib.contextmanager
def showing_scans() -> Iterator[None]:
    """Show the progress of a fading file that takes long to check."""
    started_s = time.monotonic()
    show: Update | None = None

    def watch(done: int, total: int) -> None:
        nonlocal show
        if time.monotonic() - started_s >= _QUIET_S:
            show = show or bars.enter_context(progress("frames of the fading file checked", total))
            show(done)

    with contextlib.ExitStack() as bars, watching_scans(watch):
        yield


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
    with showing_scans():
        scenario = scenario_from(scenario_file, changes, plugins.find if plugins else None)
    if plugins:
        for warning in warnings_about(scenario, plugins.find(scenario.scheduler.scheme)):
            log.warning(warning)
        plugins.warn_if_unused([scenario.scheduler.scheme])
    return scenario


def check_for_sockets(scheme: SchemeSpec) -> None:
    if scheme.is_centralized:
        raise InputError(
            f'scheduler.scheme = "{scheme.name}" can take seconds to decide one frame, so it cannot run over '
            "sockets. Use `cogrelay run --engine inprocess`."
        )
