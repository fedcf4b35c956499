"""The end of a run: its table on stdout, and its exit code."""

from pathlib import Path
from typing import Any

import click

from common.closing_rows import closing_rows
from common.errors import RunError
from launcher.cli import INTERRUPTED


def print_closing(summary: dict[str, Any], folder: Path) -> None:
    lines = [f"{summary['scheme']} on the {summary['engine']} engine: {summary['frames']} frames, {summary['status']}"]
    if summary["frames"]:
        lines += [f"  {label:<31}{value}" for label, value in closing_rows(summary)]
    click.echo("\n".join([*lines, f"Results: {folder}"]))


def exit_as(status: str, error: str | None) -> None:
    """Return if the run is complete, and otherwise leave with its exit code."""
    if status == "failed":
        raise RunError(error)
    if status == "interrupted":
        raise click.exceptions.Exit(INTERRUPTED)
