"""A sweep's means and paired differences as tables."""

import itertools
from collections.abc import Iterator, Sequence

from cogrelay.reports.page import Table
from cogrelay.reports.scenario_section import value_text
from cogrelay.reports.sweep_measures import PACKETS, SUM_LOG, Measure
from cogrelay.reports.sweep_points import Place, Point, Points
from cogrelay.reports.wording import estimate
from cogrelay.sweeps.result import SweepResult

_MOST_ROWS, _MOST_OPEN_ROWS = 500, 60
_MOST_SCHEMES_ALL_PAIRED = 4


def _values(sweep: SweepResult, place: Place) -> list[str]:
    return [value_text(values[position]) for values, position in zip(sweep.vary.values(), place, strict=True)]


def _drops(point: Point, drops: int) -> str:
    counts = {
        "done": point.complete,
        "starved": point.starved,
        "failed": point.failed,
        "not run": drops - point.complete - point.failed,
    }
    return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)


def _title(sweep: SweepResult, subject: str, shown: int, rows: int) -> str:
    title = subject + " ± the half-width of the 95% interval" * (sweep.drops > 1)
    return f"{title} (the first {shown} of {rows:,} rows)" if shown < rows else title


def _table(sweep: SweepResult, title: str, measures: Sequence[Measure], rows: list[tuple[list[str], Point]]) -> Table:
    """A last column counts the drops, if any row lacks some or has starved ones."""
    header = [*sweep.vary, "Scheme", *(measure.heading for measure in measures)]
    numeric = range(len(sweep.vary) + 1, len(header))
    marked = {row for row, (_, point) in enumerate(rows) if point.starved or point.complete < sweep.drops}
    cells = [row + [_drops(point, sweep.drops)] * bool(marked) for row, point in rows]
    return Table(title, header + ["Runs"] * bool(marked), cells, numeric, marked, len(rows) > _MOST_OPEN_ROWS)


def _means(sweep: SweepResult, points: Points, subject: str, measures: Sequence[Measure], most_rows: int) -> Table:
    begun, rows = points.begun(), []
    for place, scheme in begun[:most_rows]:
        point = points.at(place, scheme)
        texts = ["−∞" if point.starved and each is SUM_LOG else estimate(*point.estimates[each]) for each in measures]
        rows.append(([*_values(sweep, place), scheme, *texts], point))
    return _table(sweep, _title(sweep, subject, len(rows), len(begun)), measures, rows)


def _by_table(points: Points) -> Iterator[tuple[str, list[Measure]]]:
    return ((name, list(each)) for name, each in itertools.groupby(points.measures, lambda measure: measure.table))


def headline_tables(sweep: SweepResult) -> Iterator[Table]:
    """The main measures alone, for the terminal and the notebook. Those of packets have a table of their own."""
    points = Points(sweep)
    subject = f"Means over {sweep.drops:,} drops" if sweep.drops > 1 else "One drop at each point, so no intervals"
    headlines = (measure for measure in points.measures if measure.headline)
    for of_packets, measures in itertools.groupby(headlines, lambda measure: measure.table == PACKETS):
        title = f"{PACKETS}: {subject.lower()}" if of_packets else subject
        yield _means(sweep, points, title, list(measures), _MOST_OPEN_ROWS)


def mean_tables(sweep: SweepResult, points: Points) -> Iterator[Table]:
    for name, measures in _by_table(points):
        yield _means(sweep, points, f"{name}: means over drops", measures, _MOST_ROWS)


def _difference(point: Point, beside: Point, measure: Measure) -> str:
    mean, half_width = point.estimates[measure]
    size = abs(beside.estimates[measure][0])
    text = estimate(mean, half_width, size=size if size > 0 else 0.0)
    if not any(digit in text.partition("±")[0] for digit in "123456789"):  # no value, or too small to print
        return text
    return f"{'* ' * (abs(mean) > half_width)}{'+' * (mean > 0)}{text}"


def difference_tables(sweep: SweepResult, points: Points) -> Iterator[Table]:
    """Every pair of a few schemes, or each of many against the first."""
    first, *others = sweep.schemes
    pairs = [(first, other) for other in others]
    if len(sweep.schemes) <= _MOST_SCHEMES_ALL_PAIRED:
        pairs += itertools.combinations(others, 2)
    places = list(dict.fromkeys(place for place, _ in points.begun()))
    compared = [
        (place, f"{scheme} − {base}", points.difference(place, scheme, base), points.at(place, base))
        for place, (base, scheme) in itertools.islice(itertools.product(places, pairs), _MOST_ROWS)
    ]
    for name, measures in _by_table(points):
        rows = [
            ([*_values(sweep, place), pair, *(_difference(point, beside, each) for each in measures)], point)
            for place, pair, point, beside in compared
        ]
        title = _title(sweep, f"{name}: mean differences", len(rows), len(places) * len(pairs))
        yield _table(sweep, title, measures, rows)
