"""The `cogrelay` command: it finds the subcommand, and turns errors into messages and exit codes."""

import difflib
import faulthandler
import gc
import importlib
import os
import sys

import click

from common.errors import InputError, RunError
from common.system.watchdog import ran_users_code
from common.version import __version__
from launcher.terminal import start_logging

# A command's module is imported only when it runs, so that a node does not load the other nodes' code.
COMMANDS = (
    "run",
    "live",
    "init",
    "verify",
    "sweep",
    "reproduce",
    "report",
    "export",
    "occupancy",
    "compose",
    "keys",
    "oracle",
    "bs",
    "rs",
)
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def exit_as(status: str, error: str | None) -> None:
    """Return if the run is complete, and otherwise exit with the run's exit code."""
    if status == "failed":
        raise RunError(error)
    if status == "interrupted":
        raise click.exceptions.Exit(INTERRUPTED)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            if not ctx.resilient_parsing and (close := difflib.get_close_matches(cmd_name, COMMANDS, n=1)):
                ctx.fail(f"No such command {cmd_name!r}. Did you mean {close[0]}?")
            return None
        command: click.Command = importlib.import_module(f"launcher.commands.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except InputError as error:
            many = len(error.problems) > 1
            text = (
                f"{len(error.problems)} problems:" + "".join(f"\n  {each}" for each in error.problems)
                if many
                else error
            )
            click.echo(f"Error: {text}", err=True)
            ctx.exit(BAD_INPUT)
        except RunError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(FAILED)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="cogrelay", message="%(prog)s %(version)s")
def cli() -> None:
    """Emulate a relay-assisted cognitive OFDMA cell. Start with `cogrelay run`."""
    start_logging()


def main() -> None:
    # Otherwise each node would start one thread for each core, although its arrays are too small to gain from that.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    faulthandler.enable(2)  # print a traceback if compiled code crashes, for example in a plug-in
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    gc.set_threshold(50_000)  # importing numba makes many objects and no garbage
    try:
        cli(prog_name="cogrelay")
    finally:
        if ran_users_code.is_set():
            gc.unfreeze()
        else:
            gc.freeze()  # this skips a slow garbage collection at exit
