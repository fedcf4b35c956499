"""The page of a sweep."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from channel_oracle.scenario.keys import KEYS
from cogrelay.reports.page import Block, Notice, Page, Picture, Section, Table, Text, counted, picture, shortened
from cogrelay.reports.scenario_section import scenario_section, value_text
from cogrelay.reports.sweep_figure import curves_figure
from cogrelay.reports.sweep_points import MEASURES, Place, Points, as_cell
from cogrelay.sweeps.grid import SCHEME_KEY
from cogrelay.sweeps.result import SweepResult

_MOST_FIGURES, _MOST_SCHEMES, _MOST_TABLE_ROWS, _MOST_FAILURES = 12, 12, 500, 10
_STARVED = "A drop counts as starved if any of its users got nothing. Rows with starved or missing drops are shaded."


def _spaced(items: list[Place], most: int) -> list[Place]:
    """At most so many, evenly spread from the first to the last."""
    return [items[index] for index in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def _caption(sweep: SweepResult) -> str:
    spread = (
        f"Each point is the mean of {sweep.drops:,} drops, with its 95% interval."
        if sweep.drops > 1
        else "Each point is a single drop, so it has no interval; use --drops to get one."
    )
    return (
        f"{spread} Higher is better in all four panels. The sum of logarithms is the proportional-fair score, and "
        "it is minus infinity if any user of any drop starves. A grey strip holds the points that have no value."
    )


def _key_section(sweep: SweepResult, points: Points, key: str, most_figures: int) -> Section:
    """One figure for each combination of the other keys' values."""
    axis, values = list(sweep.vary).index(key), sweep.vary[key]
    slices = list(dict.fromkeys((*place[:axis], 0, *place[axis + 1 :]) for place, _ in points.begun()))
    blocks: list[Block] = [Text(f"{key}: {KEYS[key].meaning}.")]
    if len(slices) > most_figures:
        blocks.append(Text(f"Of {len(slices):,} combinations of the other keys, this page draws {most_figures}."))
    for first in _spaced(slices, most_figures):
        places = [(*first[:axis], position, *first[axis + 1 :]) for position in range(len(values))]
        curves = {scheme: [points.at(place, scheme) for place in places] for scheme in sweep.schemes[:_MOST_SCHEMES]}
        others = ", ".join(
            f"{other} = {shortened(value_text(sweep.vary[other][position]), 60)}"
            for other, position in zip(sweep.vary, first, strict=True)
            if other != key
        )
        title = f"Against {key}, with {others}" if others else f"Against {key}"
        blocks.append(picture(curves_figure(key, values, curves, sweep.drops), title, _caption(sweep)))
    return Section(key, blocks)


def _schemes_picture(sweep: SweepResult, points: Points) -> Picture:
    place = (0,) * len(sweep.vary)
    curves = {scheme: [points.at(place, scheme)] for scheme in sweep.schemes[:_MOST_SCHEMES]}
    return picture(curves_figure("Scheme", [""], curves, sweep.drops), "The schemes side by side", _caption(sweep))


def _figure_sections(sweep: SweepResult, points: Points) -> list[Section]:
    keys = [key for key, values in sweep.vary.items() if len(values) > 1]
    if not keys:
        return [Section("Schemes", [_schemes_picture(sweep, points)])]
    return [_key_section(sweep, points, key, max(_MOST_FIGURES // len(keys), 1)) for key in keys]


def _estimate_text(mean: float, half_width: float) -> str:
    if math.isnan(mean):
        return "n/a"
    return f"{mean:.4g}" if math.isnan(half_width) else f"{mean:.4g} ± {half_width:.3g}"


def _table(sweep: SweepResult, points: Points) -> Table:
    begun, rows, marked = points.begun(), list[list[str]](), set()
    for place, scheme in begun[:_MOST_TABLE_ROWS]:
        point = points.at(place, scheme)
        counts = {
            "done": point.complete,
            "starved": point.starved,
            "failed": point.failed,
            "not run": sweep.drops - point.complete - point.failed,
        }
        if point.starved or point.complete < sweep.drops:
            marked.add(len(rows))
        values = [value_text(each[position]) for each, position in zip(sweep.vary.values(), place, strict=True)]
        estimates = [
            "−∞" if point.starved and measure == "sum_log_goodput" else _estimate_text(*estimate)
            for measure, estimate in point.estimates.items()
        ]
        rows.append([*values, scheme, *estimates, ", ".join(f"{n:,} {what}" for what, n in counts.items() if n)])
    title = "Means over drops" + " ± the half-width of the 95% interval" * (sweep.drops > 1)
    if len(begun) > len(rows):
        title += f": the first {len(rows)} of {len(begun):,} rows; sweep.csv has every run"
    header = [*sweep.vary, "Scheme", *MEASURES.values(), "Drops"]
    return Table(title, header, rows, range(len(sweep.vary) + 1, len(header) - 1), marked, folded=len(rows) > 60)


def _failures(sweep: SweepResult, failed: list[int]) -> Iterator[Block]:
    if len(failed) > _MOST_FAILURES:
        yield Text(f"These are the first {_MOST_FAILURES}; sweep.csv has the error of each.")
    for row in failed[:_MOST_FAILURES]:
        cells = {key: as_cell(sweep.rows[key].item(row)) for key in (*sweep.vary, "scheme", "seed")}
        run = ", ".join(f"{key} = {value_text(cell)}" for key, cell in cells.items())
        yield Notice(run, sweep.rows["error"][row])


def _overview(sweep: SweepResult) -> Section:
    lead = (
        f"Each scheme runs on {counted(sweep.drops, 'drop')} at each point. A drop is one random draw of the "
        "shadowing, the channels and, with no site file, the users' places. "
        "At one point all schemes meet the same drops, so they can be compared even "
        "where their intervals overlap, by their differences drop by drop in sweep.csv."
    )
    lists = {**sweep.vary, "Schemes": sweep.schemes}
    rows = [(name, f"{len(values):,}", ", ".join(map(value_text, values))) for name, values in lists.items()]
    return Section("Summary", [Text(lead), Table("What was varied", ("Key", "Count", "Values"), rows, {1})])


def sweep_page(sweep: SweepResult, folder: Path) -> Page:
    points, made = Points(sweep), len(sweep.rows["status"])
    planned = math.prod(map(len, sweep.vary.values())) * len(sweep.schemes) * sweep.drops
    failed = np.flatnonzero(sweep.rows["status"] != "complete").tolist()
    notices, sections = [], [_overview(sweep)]
    if made < planned:
        notices.append(Notice(f"This sweep has made {made:,} of {counted(planned, 'run')}. Repeat it to resume."))
    if 1 < sweep.drops < 4:
        notices.append(Notice("With so few drops the 95% intervals are very wide. Use five or more to compare."))
    if len(sweep.schemes) > _MOST_SCHEMES:
        notices.append(Notice(f"The figures show the first {_MOST_SCHEMES} of {len(sweep.schemes):,} schemes."))
    if made:
        sections += [*_figure_sections(sweep, points), Section("Results", [Text(_STARVED), _table(sweep, points)])]
    if failed:
        notices.append(Notice(f"{counted(len(failed), 'run')} failed. The means leave out failed runs."))
        sections.append(Section("Failed runs", list(_failures(sweep, failed))))
    other_schemes = sweep.schemes != [sweep.scenario.scheduler.scheme]
    sections.append(scenario_section(sweep.scenario, [*sweep.vary, *[SCHEME_KEY] * other_schemes]))
    facts = f"{counted(made, 'run')} · {counted(len(sweep.schemes), 'scheme')} · {counted(sweep.drops, 'drop')}"
    title = f"cogrelay sweep: {', '.join(sweep.vary) or 'schemes'}"
    return Page(title, f"{folder.resolve().name} · {facts}", notices, sections)
