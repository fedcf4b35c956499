"""The page of a sweep."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from channel_oracle.scenario.keys import KEYS
from cogrelay.reports.data import SweepData
from cogrelay.reports.page import Block, Notice, Page, Picture, Section, Table, Text
from cogrelay.reports.plot_style import scheme_style
from cogrelay.reports.scenario_section import SCHEME_KEY, scenario_section, value_text
from cogrelay.reports.sweep_figure import curves_figure
from cogrelay.reports.sweep_measures import DELAY, DELIVERED, PLOTTED, RECEIVED, WORST_PRIMARY, signalling_measures
from cogrelay.reports.sweep_points import Place, Points, as_cell
from cogrelay.reports.sweep_tables import difference_tables, headline_tables, mean_tables
from cogrelay.reports.wording import counted, shortened

_MOST_FIGURES, _MOST_SCHEMES, _MOST_FAILURES = 12, 12, 10
_STARVED = "A drop counts as starved if any of its users got nothing. Rows with starved or missing drops are shaded."
_PAIRED = (
    "Each difference is taken drop by drop, over the drops that both schemes completed. That removes the random "
    "variation between drops, so it can separate schemes whose own intervals overlap. A star marks an interval "
    "that excludes zero. Where there is no true difference, about one cell in twenty still gets a star. "
    "Differences of percentages are in percentage points."
)


def _spaced(items: list[Place], most: int) -> list[Place]:
    """At most `most` items, evenly spread from the first to the last."""
    return [items[index] for index in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def _caption(sweep: SweepData, points: Points) -> str:
    sentences = [
        f"Each point is the mean of {sweep.drops:,} drops, with its 95% interval."
        if sweep.drops > 1
        else "Each point is a single drop, so it has no interval; run more drops to get one.",
        "Higher is better for goodput and fairness. The sum of logarithms is the proportional-fair score, and it is "
        "minus infinity if any user gets nothing in any drop.",
    ]
    if not sweep.vary.keys().isdisjoint({"cell.subchannels", "radio.bandwidth_mhz"}):
        sentences.append(
            "The unit of that sum changes with the width of a subchannel, so compare it between schemes only."
        )
    if RECEIVED in points.measures:
        sentences.append(
            "The mean interference is over every slot, which is one subchannel of one primary user in one frame. "
            "The dashed line is its limit. A slot is active if the primary user is on."
        )
    if WORST_PRIMARY in points.measures:
        sentences.append(
            "The worst primary user is the one that received the most, on average, while it was on. The other "
            "measures of interference pool all primary users."
        )
    if DELIVERED in points.measures:
        sentences.append("Whole packets leave out saturated users, and the parts of packets that were not completed.")
    if DELAY in points.measures:
        sentences.append(
            "Only delivered packets have a delay, so read it together with the share of packets not delivered."
        )
    return " ".join([*sentences, "A grey strip holds the points that have no value."])


def _pictures(
    sweep: SweepData, points: Points, title: str, key: str, values: Sequence[Any], places: list[Place]
) -> Iterator[Picture]:
    """A figure of the schemes, and one of their differences from the first. Each of the key's values has a place."""
    base, *others = schemes = sweep.schemes[:_MOST_SCHEMES]
    measures = [measure for measure in points.measures if measure in PLOTTED + signalling_measures(sweep)]
    panels = {
        measure: {scheme_style(scheme): [points.at(place, scheme, measure) for place in places] for scheme in schemes}
        for measure in measures
    }
    yield Picture(curves_figure(key, values, panels), title, _caption(sweep, points))
    if others:
        panels = {
            measure: {
                scheme_style(scheme): [points.difference(place, scheme, base, measure) for place in places]
                for scheme in others
            }
            for measure in measures
        }
        caption = f"Each scheme minus {base}, on the same drops. Above the zero line, the scheme has the higher value."
        if sweep.drops > 1:
            caption += " Where a 95% interval crosses the line, these drops do not tell the two apart."
        yield Picture(curves_figure(key, values, panels, base), f"{title}: paired differences", caption)


def _key_section(sweep: SweepData, points: Points, key: str, most_figures: int) -> Section:
    """The figures against one key, for each combination of the other keys' values."""
    axis, values = list(sweep.vary).index(key), sweep.vary[key]
    slices = list(dict.fromkeys((*place[:axis], 0, *place[axis + 1 :]) for place, _ in points.begun()))
    blocks: list[Block] = [Text(f"{key}: {KEYS[key].meaning}.")]
    if len(slices) > most_figures:
        blocks.append(Text(f"Of {len(slices):,} combinations of the other keys, this page draws {most_figures}."))
    for first in _spaced(slices, most_figures):
        places = [(*first[:axis], position, *first[axis + 1 :]) for position in range(len(values))]
        others = ", ".join(
            f"{other} = {shortened(value_text(sweep.vary[other][position]), 60)}"
            for other, position in zip(sweep.vary, first, strict=True)
            if other != key
        )
        title = f"Against {key}, with {others}" if others else f"Against {key}"
        blocks += _pictures(sweep, points, title, key, values, places)
    return Section(key, blocks)


def _figure_sections(sweep: SweepData, points: Points) -> list[Section]:
    keys = [key for key, values in sweep.vary.items() if len(values) > 1]
    if not keys:
        pictures = _pictures(sweep, points, "The schemes side by side", "Scheme", [""], [(0,) * len(sweep.vary)])
        return [Section("Schemes", list(pictures))]
    return [_key_section(sweep, points, key, max(_MOST_FIGURES // len(keys), 1)) for key in keys]


def _table_sections(sweep: SweepData, points: Points) -> Iterator[Section]:
    blocks: list[Block] = [Text(_STARVED), *mean_tables(sweep, points)]
    if RECEIVED not in points.measures and "complete" in sweep.rows["status"]:
        blocks.append(Text("The version that made this sweep did not record what primary users received."))
    yield Section("Results", blocks)
    if len(sweep.schemes) > 1:
        lead = (
            _PAIRED
            if sweep.drops > 1
            else "The schemes ran on the same drop. With one drop, a difference may be due to chance."
        )
        yield Section("Paired differences", [Text(lead), *difference_tables(sweep, points)])


def _failures(sweep: SweepData, failed: list[int]) -> Iterator[Block]:
    if len(failed) > _MOST_FAILURES:
        yield Text(f"These are the first {_MOST_FAILURES}; the sweep's column “error” has them all.")
    for row in failed[:_MOST_FAILURES]:
        cells = {key: as_cell(sweep.rows[key].item(row)) for key in (*sweep.vary, "scheme", "seed")}
        run = ", ".join(f"{key} = {value_text(cell)}" for key, cell in cells.items())
        yield Notice(run, sweep.rows["error"][row])


def _overview(sweep: SweepData) -> Section:
    lead = (
        f"Each scheme runs on {counted(sweep.drops, 'drop')} at each point. A drop is one random draw of the "
        "shadowing and the channels, and of the users' places if there is no site file. "
        "At one point all schemes run on the same drops."
    )
    lists = {**sweep.vary, "Schemes": sweep.schemes}
    rows = [(name, f"{len(values):,}", ", ".join(map(value_text, values))) for name, values in lists.items()]
    return Section("Summary", [Text(lead), Table("What was varied", ("Key", "Count", "Values"), rows, {1})])


def _failed_rows(sweep: SweepData) -> list[int]:
    rows: list[int] = np.flatnonzero(sweep.rows["status"] != "complete").tolist()
    return rows


def _notices(sweep: SweepData) -> Iterator[Notice]:
    made = len(sweep.rows["status"])
    planned = math.prod(map(len, sweep.vary.values())) * len(sweep.schemes) * sweep.drops
    if made < planned:
        yield Notice(f"This sweep has made {made:,} of {counted(planned, 'run')}. Repeat its command to resume.")
    if 1 < sweep.drops < 4:
        yield Notice("With so few drops the 95% intervals are very wide. Use five or more to compare.")
    if failed := _failed_rows(sweep):
        yield Notice(f"{counted(len(failed), 'run')} failed. The means leave out failed runs.")


def sweep_page(sweep: SweepData) -> Page:
    points, made = Points(sweep), len(sweep.rows["status"])
    notices, sections = list(_notices(sweep)), [_overview(sweep)]
    if len(sweep.schemes) > _MOST_SCHEMES:
        notices.append(Notice(f"The figures show the first {_MOST_SCHEMES} of {len(sweep.schemes):,} schemes."))
    if made:
        sections += [*_figure_sections(sweep, points), *_table_sections(sweep, points)]
    if failed := _failed_rows(sweep):
        sections.append(Section("Failed runs", list(_failures(sweep, failed))))
    schemes = {} if sweep.schemes == [sweep.scenario.scheduler.scheme] else {SCHEME_KEY: sweep.schemes}
    sections.append(scenario_section(sweep.scenario, sweep.vary | schemes))
    facts = [counted(made, "run"), counted(len(sweep.schemes), "scheme"), counted(sweep.drops, "drop")]
    return Page(f"cogrelay sweep: {', '.join(sweep.vary) or 'schemes'}", facts, sweep.folder, notices, sections)


def sweep_in_brief(sweep: SweepData) -> list[Block]:
    return [*_notices(sweep), *headline_tables(sweep)]
