"""A table's header: which line it is, and which column each heading stands for."""

import csv
import difflib
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from channel_oracle.inputs.columns import Column, Problems, quoted
from channel_oracle.inputs.numbers import is_number
from common.system.text import Source, source_lines

COMMENT_MARKS = ("#", "%", "//")
_SEPARATORS = ",;\t|"
_HEADER_SEARCH_LINES = 100
_HEADER_SEARCH_CHARACTERS = 100_000


@dataclass(frozen=True)
class Header:
    line: int
    separator: str
    cells: list[str]

    def places(self, column: Column) -> list[int]:
        """Where the column is: under its own name, or failing that under another of its headings."""
        keys = [key_of(cell) for cell in self.cells]
        wanted = next((key for key in _keys(column) if key in keys), None)
        return [place for place, key in enumerate(keys) if key == wanted]

    def others(self, columns: Sequence[Column]) -> list[str]:
        """The headings that stand for none of the columns."""
        taken = {place for column in columns for place in self.places(column)}
        return [cell for place, cell in enumerate(self.cells) if place not in taken and key_of(cell)]


def key_of(heading: str) -> str:
    """What is left of a heading without case, spaces and punctuation: `X (m)` is `x_m`."""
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
    """The line and separator that give the most of the columns. Whatever is above is a title.

    `wanted` names the columns to someone whose file has no header, if the required ones do not say it.
    """
    known = {key for column in columns for key in _keys(column)}
    required = [column for column in columns if column.required]
    candidates = list(_header_candidates(source))
    if not candidates:
        problems.add("the file is empty")
        raise problems.error()

    def found(header: Header) -> int:
        return len(known.intersection(map(key_of, header.cells)))

    def is_data(header: Header) -> bool:
        """A row may hold a word such as `busy` or `Name`, but its numbers give it away."""
        return sum(map(is_number, header.cells)) > found(header)

    def named(header: Header) -> tuple[bool, int]:
        """A header may be written as a comment, but one that was commented out gives way to its successor."""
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
    problems.add(f"there is no header row naming the columns {wanted}, separated by commas, semicolons or tabs")
    raise problems.error()


def _meant_for(column: Column, headings: Sequence[str]) -> str | None:
    """The heading that is a synonym of the column's name, or else the one most like it."""
    by_key = {key_of(heading): heading for heading in headings}
    matches = [key for key in by_key if key in column.synonyms]
    matches = matches or difflib.get_close_matches(key_of(column.name), by_key, n=1)
    return by_key[matches[0]] if matches else None


def is_slip(heading: str, name: str) -> bool:
    """Whether `heading` is so near `name` that ignoring it would mislead. `customer` is not `cluster`."""
    typed, meant = key_of(heading), key_of(name)
    return (
        difflib.SequenceMatcher(None, typed, meant).ratio() > 0.82
        or sorted(typed) == sorted(meant)
        or (typed.startswith(meant[:-1]) and len(typed) <= len(meant) + 2)
    )


def match_columns(header: Header, columns: Sequence[Column], problems: Problems) -> dict[str, int]:
    """The place of each column that the header has."""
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
        elif near := _meant_for(column, others) if column.required else _slip_for(column, others):
            problems.add(f"the column {quoted(near)} is unknown; did you mean {column.explained}?", header.line)
        elif column.required:
            problems.add(f"the column {column.explained} is missing", header.line)
    return places


def _slip_for(column: Column, headings: Sequence[str]) -> str | None:
    by_key = {key_of(heading): heading for heading in headings}
    matches = difflib.get_close_matches(key_of(column.name), by_key, n=1)
    return by_key[matches[0]] if matches and not column.lenient and is_slip(matches[0], column.name) else None
