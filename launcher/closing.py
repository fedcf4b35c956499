"""Prints the table of results at the end of a run or a sweep, and writes the report."""

import shlex
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from channel_oracle.results.summary_table import summary_rows
from launcher.cli import exit_as
from launcher.terminal import log

if TYPE_CHECKING:
    from cogrelay.reports.page import Table

_NARROWEST_HEADING = 12

report_option = click.option("--report", is_flag=True, help="Also write report.html, as `cogrelay report` does.")


def print_closing(summary: dict[str, Any], folder: Path) -> None:
    lines = [f"{summary['scheme']} on the {summary['engine']} engine: {summary['frames']} frames, {summary['status']}"]
    if summary["frames"]:
        lines += [f"  {label:<31}{value}" for label, value in summary_rows(summary)]
    click.echo("\n".join([*lines, f"Results: {folder}"]))


def _aligned(table: "Table") -> Iterator[str]:
    """The lines of a table, with long headings wrapped above their columns."""
    columns = []
    for heading, *texts in zip(table.header, *table.rows, strict=True):
        cells = ["".join(each if each.isprintable() else " " for each in text) for text in texts]
        width = max([_NARROWEST_HEADING, *map(len, cells)])
        columns.append(textwrap.wrap(heading, width, break_long_words=False) + cells)
    height = max(map(len, columns))
    for number, column in enumerate(columns):
        width, align = max(map(len, column)), str.rjust if number in table.numeric else str.ljust
        columns[number] = [align(cell, width) for cell in [""] * (height - len(column)) + column]
    return ("  ".join(["", *line]).rstrip() for line in zip(*columns, strict=True))


def print_sweep_tables(folder: Path) -> None:
    from cogrelay.reports.sweep_tables import headline_tables
    from cogrelay.sweeps.result import load_sweep

    for table in headline_tables(load_sweep(folder)):
        click.echo("\n".join([table.title, *_aligned(table), ""]))


def print_report(folder: Path, frame: int | None = None) -> None:
    """Write the folder's report, and say where it is."""
    from cogrelay.folders import write_report

    click.echo(f"Report: {write_report(folder, frame)}")


def close_run(summary: dict[str, Any], folder: Path, *, report: bool) -> None:
    """Print the table, and exit with the run's exit code. The report is written only if the run is complete."""
    print_closing(summary, folder)
    if report and summary["status"] != "complete":
        log.info("For a report on the finished frames, run: cogrelay report %s", shlex.quote(str(folder)))
    exit_as(summary["status"], summary["error"])
    if report:
        print_report(folder)
