"""The end of a run: its table on stdout."""

from pathlib import Path
from typing import Any

import click

from channel_oracle.results.summary_table import summary_rows


def print_closing(summary: dict[str, Any], folder: Path) -> None:
    lines = [f"{summary['scheme']} on the {summary['engine']} engine: {summary['frames']} frames, {summary['status']}"]
    if summary["frames"]:
        lines += [f"  {label:<31}{value}" for label, value in summary_rows(summary)]
    click.echo("\n".join([*lines, f"Results: {folder}"]))
