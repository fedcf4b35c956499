"""Arguments that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from common.errors import InputError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
PATH = click.Path(path_type=Path, readable=False)

scenario_argument = click.argument("scenario_file", metavar="[SCENARIO]", type=PATH, required=False)
set_option = click.option(
    "--set", "settings", multiple=True, metavar="TABLE.KEY=VALUE", help="Change one scenario key. Repeatable."
)
frames_option = click.option("--frames", metavar="N", help="Frames to run; sets run.frames.")
seed_option = click.option("--seed", metavar="S", help="The random seed; sets run.seed.")
scheme_option = click.option("--scheme", metavar="NAME", help="The scheme to run; sets scheduler.scheme.")
plugin_option = click.option(
    "--plugin",
    "plugin_files",
    multiple=True,
    type=PATH,
    metavar="FILE",
    help="A Python file that defines your own schemes. Repeatable.",
)
realtime_option = click.option(
    "--realtime", is_flag=True, help="Start a frame every run.frame_ms, and discard messages that are late."
)
paced_option = click.option(
    "--paced",
    is_flag=True,
    help="Start at most one frame every run.frame_ms, and wait for late messages. The results do not change.",
)
trace_option = click.option("--trace", is_flag=True, help="Also write every input and decision to trace.msgpack.")
out_option = click.option(
    "--out", type=PATH, metavar="DIR", help="A new or empty folder for the results. Default: a new one under runs/."
)


def check_one_clock(*, realtime: bool, paced: bool) -> None:
    if realtime and paced:
        raise InputError(
            "give --realtime or --paced, not both: the first discards late messages, and the second waits for them"
        )


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


scenario_options = together(scenario_argument, set_option, frames_option, seed_option, scheme_option)
workers_options = together(
    click.option(
        "--workers",
        type=click.IntRange(min=1),
        metavar="W",
        help="The number of local worker processes. Default: one per core.",
    ),
    click.option("--dask", metavar="ADDRESS", help="Use the Dask cluster whose scheduler is at this address."),
)
