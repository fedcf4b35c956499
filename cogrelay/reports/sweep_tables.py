"""A sweep's means and paired differences as tables."""

import itertools
import math
from collections.abc import Iterator, Sequence

from cogrelay.reports.data import SweepData
from cogrelay.reports.measure import Measure, Point
from cogrelay.reports.page import Table
from cogrelay.reports.scenario_section import value_text
from cogrelay.reports.sweep_measures import HEADLINES, PACKETS, SIGNALLING, TABLES, signalling_measures
from cogrelay.reports.sweep_points import Place, Points
from cogrelay.reports.wording import estimate

_MOST_ROWS, _MOST_OPEN_ROWS = 500, 60
_MOST_SCHEMES_ALL_PAIRED = 4


def _values(sweep: SweepData, place: Place) -> list[str]:
    return [value_text(values[position]) for values, position in zip(sweep.vary.values(), place, strict=True)]


def _drop_counts(point: Point) -> str:
    counts = {
        "done": point.drops,
        "starved": point.starved_drops,
        "failed": point.failed_drops,
        "not run": point.missing_drops,
    }
    return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)


def _title(sweep: SweepData, subject: str, shown: int, rows: int) -> str:
    title = subject + " ± the half-width of the 95% interval" * (sweep.drops > 1)
    return f"{title} (the first {shown} of {rows:,} rows)" if shown < rows else title


def _table(sweep: SweepData, title: str, measures: Sequence[Measure], rows: list[tuple[list[str], Point]]) -> Table:
    """If any row lacks drops or has starved ones, a last column counts the drops of every row."""
    header = [*sweep.vary, "Scheme", *(measure.label for measure in measures)]
    numeric = range(len(sweep.vary) + 1, len(header))
    marked = {row for row, (_, point) in enumerate(rows) if point.starved_drops or point.drops < sweep.drops}
    cells = [row + [_drop_counts(point)] * bool(marked) for row, point in rows]
    return Table(title, header + ["Runs"] * bool(marked), cells, numeric, marked, len(rows) > _MOST_OPEN_ROWS)


def _means(sweep: SweepData, points: Points, subject: str, measures: Sequence[Measure], most_rows: int) -> Table:
    begun, rows = points.begun(), []
    for place, scheme in begun[:most_rows]:
        row = [points.at(place, scheme, measure) for measure in measures]
        texts = ["−∞" if point.mean == -math.inf else estimate(point.mean, point.half_width) for point in row]
        rows.append(([*_values(sweep, place), scheme, *texts], row[0]))
    return _table(sweep, _title(sweep, subject, len(rows), len(begun)), measures, rows)


def headline_tables(sweep: SweepData) -> Iterator[Table]:
    """The main measures, for the terminal and the notebook. Packets and signalling have their own tables."""
    points = Points(sweep)
    subject = f"Means over {sweep.drops:,} drops" if sweep.drops > 1 else "One drop at each point, so no intervals"
    headlines = [measure for measure in points.measures if measure in HEADLINES]
    of_packets = [measure for measure in headlines if measure in TABLES[PACKETS]]
    yield _means(sweep, points, subject, [each for each in headlines if each not in of_packets], _MOST_OPEN_ROWS)
    if of_packets:
        yield _means(sweep, points, f"{PACKETS}: {subject.lower()}", of_packets, _MOST_OPEN_ROWS)
    if of_signalling := [measure for measure in points.measures if measure in signalling_measures(sweep)]:
        yield _means(sweep, points, f"{SIGNALLING}: {subject.lower()}", of_signalling, _MOST_OPEN_ROWS)


def mean_tables(sweep: SweepData, points: Points) -> Iterator[Table]:
    for name, measures in points.tables.items():
        yield _means(sweep, points, f"{name}: means over drops", measures, _MOST_ROWS)


def _difference_text(difference: Point, base: Point) -> str:
    size = abs(base.mean) if math.isfinite(base.mean) else 0.0
    text = estimate(difference.mean, difference.half_width, size=size)
    if not any(digit in text.partition("±")[0] for digit in "123456789"):  # no value, or too small to print
        return text
    return f"{'* ' * (abs(difference.mean) > difference.half_width)}{'+' * (difference.mean > 0)}{text}"


def difference_tables(sweep: SweepData, points: Points) -> Iterator[Table]:
    """With few schemes, every pair is compared. With many, each is compared with the first."""
    first, *others = sweep.schemes
    pairs = [(first, other) for other in others]
    if len(sweep.schemes) <= _MOST_SCHEMES_ALL_PAIRED:
        pairs += itertools.combinations(others, 2)
    places = list(dict.fromkeys(place for place, _ in points.begun()))
    for name, measures in points.tables.items():
        rows = []
        for place, (base, scheme) in itertools.islice(itertools.product(places, pairs), _MOST_ROWS):
            row = {measure: points.difference(place, scheme, base, measure) for measure in measures}
            texts = [_difference_text(point, points.at(place, base, measure)) for measure, point in row.items()]
            rows.append(([*_values(sweep, place), f"{scheme} − {base}", *texts], row[measures[0]]))
        title = _title(sweep, f"{name}: mean differences", len(rows), len(places) * len(pairs))
        yield _table(sweep, title, measures, rows)
