"""A table's header: which line it is, and which column each heading stands for."""

import csv
import difflib
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from channel_oracle.inputs.columns import Column, Problems, listed, quoted
from channel_oracle.inputs.numbers import is_number
from common.system.text import Source, source_lines

COMMENT_MARKS = ("#", "%", "//")
_SEPARATORS = ",;\t|"
_HEADER_SEARCH_LINES = 100
_HEADER_SEARCH_CHARACTERS = 100_000
_SAMPLE_LINES = 200
_OTHER_FORMATS = {  # by how a file starts
    "GeoJSON": r'[\[\s]*\{.*"Feature',
    "JSON": r'[\[\s]*\{\s*"',
    "KML": r"(?:<.*)?<kml\b",
    "GPX": r"(?:<.*)?<gpx\b",
    "HTML": r"<!doctype html|<html\b",
    "XML": r"<\?xml\b",
}


@dataclass(frozen=True)
class Header:
    line: int
    separator: str
    cells: list[str]

    @property
    def headings(self) -> str:
        """The headings as a message lists them."""
        return listed([quoted(cell) for cell in self.cells if cell.strip()])

    def places(self, column: Column) -> list[int]:
        """The indices of the cells that name this column. Its own name is preferred to its other headings."""
        keys = [key_of(cell) for cell in self.cells]
        wanted = next((key for key in _keys(column) if key in keys), None)
        return [place for place, key in enumerate(keys) if key == wanted]

    def others(self, columns: Sequence[Column]) -> list[str]:
        """The headings that stand for none of the columns."""
        taken = {place for column in columns for place in self.places(column)}
        return [cell for place, cell in enumerate(self.cells) if place not in taken and key_of(cell)]


def key_of(heading: str) -> str:
    """A heading in lower case, without spaces and punctuation, so that `X (m)` matches `x_m`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading[:100]).casefold())


def _keys(column: Column) -> list[str]:
    return [key_of(heading) for heading in (column.name, *column.headings)]


def _header_candidates(source: Source) -> Iterator[Header]:
    filled = ((number, line) for number, line in enumerate(source_lines(source), 1) if line.strip())
    characters = 0
    for number, line in itertools.islice(filled, _HEADER_SEARCH_LINES):
        start = line[: _HEADER_SEARCH_CHARACTERS - characters]
        for separator in _SEPARATORS:
            yield Header(number, separator, next(csv.reader([start], delimiter=separator, skipinitialspace=True)))
        characters += len(start)
        if characters == _HEADER_SEARCH_CHARACTERS:
            return


def find_header(source: Source, columns: Sequence[Column], problems: Problems, wanted: str = "") -> Header:
    """Find the line and separator that match the most columns. The lines above it are skipped as a title.

    `wanted` describes the columns in the error for a file without such a line. By default it lists the required ones.
    """
    _refuse_other_formats(source, problems)
    known = {key for column in columns for key in _keys(column)}
    required = [column for column in columns if column.required]
    candidates = list(_header_candidates(source))
    if not candidates:
        problems.refuse("the file is empty")

    def found(header: Header) -> int:
        return len(known.intersection(map(key_of, header.cells)))

    def is_data(header: Header) -> bool:
        """A data row may hold a word such as `busy` or `Name`, but it has more numbers than known headings."""
        return sum(map(is_number, header.cells)) > found(header)

    def named(header: Header) -> tuple[bool, int]:
        """The rank of a candidate. A header may be written as a comment, but an uncommented one is preferred."""
        return found(header) > 1 and not header.cells[0].startswith(COMMENT_MARKS), found(header)

    def resembled(header: Header) -> int:
        return sum(_meant_for(column, header.cells) is not None for column in required) * (len(header.cells) > 1)

    data_lines = {header.line for header in candidates if is_data(header)}
    candidates = [header for header in candidates if found(header) > 1 or header.line not in data_lines]
    if any(map(found, candidates)):
        return max(candidates, key=named)
    if any(map(resembled, candidates)):
        return max(candidates, key=resembled)
    wanted = wanted or ", ".join(column.name for column in required)
    words = [header for header in candidates if sum(bool(key_of(cell)) for cell in header.cells) > 1]
    if words:
        header = max(words, key=lambda header: len(header.cells))
        problems.add(f"the header has {header.headings}; wanted the columns {wanted}", header.line)
    else:
        problems.add(f"there is no header row naming the columns {wanted}, separated by commas, semicolons or tabs")
    raise problems.error()


def _refuse_other_formats(source: Source, problems: Problems) -> None:
    """Raise InputError, naming the format, for a text file that is clearly not a table."""
    start = "".join(line[:1000] for line in itertools.islice(source_lines(source), 20)).lstrip()
    for name, pattern in _OTHER_FORMATS.items():
        if re.match(pattern, start, re.IGNORECASE | re.DOTALL):
            problems.refuse(f"this file is {name}, not a table; export it as CSV, with a header row")


def first_cells(source: Source, header: Header) -> dict[int, set[str]]:
    """The different cells of each column in the first rows, by place. Empty cells and empty columns are left out."""
    found: dict[int, set[str]] = {}
    lines = itertools.islice(source_lines(source), header.line, header.line + _SAMPLE_LINES)
    for line in (line[:_HEADER_SEARCH_CHARACTERS] for line in lines if not line.lstrip().startswith(COMMENT_MARKS)):
        row = next(csv.reader([line], delimiter=header.separator, skipinitialspace=True), [])
        for place, (cell, heading) in enumerate(zip(row, header.cells, strict=False)):
            if cell.strip() not in ("", heading.strip()):
                found.setdefault(place, set()).add(cell.strip())
    return found


def about_unused_columns(others: Sequence[str], absent: Sequence[Column] = ()) -> Iterator[str]:
    """Warnings that name the unused headings. One that resembles an `absent` column is told that column's name."""
    unexplained = []
    for heading in others:
        if meant := [c for c in absent if key_of(heading) in c.synonyms or is_misspelling(heading, c.name)]:
            yield f"the column {quoted(heading)} is ignored; to use it, name it {meant[0].explained}"
        else:
            unexplained.append(quoted(heading))
    if unexplained:
        named = listed(unexplained)
        yield f"the columns {named} are ignored" if len(unexplained) > 1 else f"the column {named} is ignored"


def _meant_for(column: Column, headings: Sequence[str]) -> str | None:
    """The heading that is a synonym of the column's name, or else the one most like it."""
    by_key = {key_of(heading): heading for heading in headings}
    matches = [key for key in by_key if key in column.synonyms]
    matches = matches or difflib.get_close_matches(key_of(column.name), by_key, n=1)
    return by_key[matches[0]] if matches else None


def is_misspelling(heading: str, name: str) -> bool:
    """Whether `heading` is probably `name` with a typing error. `clustre` is one of `cluster`; `customer` is not."""
    typed, meant = key_of(heading), key_of(name)
    return (
        difflib.SequenceMatcher(None, typed, meant).ratio() > 0.82
        or sorted(typed) == sorted(meant)
        or (typed.startswith(meant[:-1]) and len(typed) <= len(meant) + 2)
    )


def match_columns(header: Header, columns: Sequence[Column], problems: Problems) -> dict[str, int]:
    """The index of each column that the header has. Missing, repeated and misspelt columns go into `problems`."""
    others = header.others(columns)
    places = {}
    for column in columns:
        found = header.places(column)
        twice = f"the column {column.name} appears {len(found)} times"
        if len(found) > 1 and column.lenient:
            problems.warnings.append(f"{twice}, and is ignored")
        elif found:
            places[column.name] = found[0]
            if len(found) > 1:
                problems.add(f"{twice}; keep one", header.line)
        elif near := _meant_for(column, others) if column.required else _misspelling_of(column, others):
            problems.add(f"the column {quoted(near)} is unknown; did you mean {column.explained}?", header.line)
        elif column.required:
            problems.add(f"the column {column.explained} is missing; the header has {header.headings}", header.line)
    return places


def _misspelling_of(column: Column, headings: Sequence[str]) -> str | None:
    by_key = {key_of(heading): heading for heading in headings}
    matches = difflib.get_close_matches(key_of(column.name), by_key, n=1)
    return by_key[matches[0]] if matches and not column.lenient and is_misspelling(matches[0], column.name) else None
