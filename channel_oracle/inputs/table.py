"""The one reader for tables: CSV files as spreadsheets, scripts and people write them."""

import csv
import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from channel_oracle.inputs.columns import Column, Problems, lines_named, quoted
from channel_oracle.inputs.header import COMMENT_MARKS, Header, find_header, key_of, match_columns
from channel_oracle.inputs.numbers import Numbers, ambiguous_readings, is_number
from common.arrays import Floats, Ints
from common.system.text import Source, source_lines

__all__ = ["Column", "Problems", "Table", "plain_text", "quoted", "read_table", "spreadsheet_text", "tidy_text"]

_BATCH_CELLS = 1 << 16
_LONGEST_COMMENT_READ = 10_000
_PLAINLY_A_COMMENT = re.compile(r"#\s|##|%\s|%%|//")
_LABEL = re.compile(r"#(?:\d|[0-9a-fA-F]{6}\b)")  # a number or a colour
_SPREADSHEET_ERROR = re.compile(r"#(?:N/[ADB]|NV|[¡¿]?[A-Z/0]+[!?]|##+)")


@dataclass(frozen=True)
class Table:
    """The rows in file order. An absent or refused number is NaN, and absent text is empty."""

    lines: Ints
    numbers: dict[str, Floats]
    texts: dict[str, list[str]]


def read_table(
    source: Source,
    columns: Sequence[Column],
    problems: Problems,
    max_rows: float = math.inf,
    header: Header | None = None,
) -> Table:
    """Read `columns`. Bad rows are added to `problems`, which the caller must raise after its own checks.

    A file with no header, no rows or more than `max_rows` raises at once. Give `header` if it is already found.
    """
    header = header or find_header(source, columns, problems)
    places = match_columns(header, columns, problems)
    numbers = [Numbers(column, problems) for column in columns if column.kind is not str]
    texts: dict[str, list[str]] = {column.name: [] for column in columns if column.kind is str}
    required = [places[column.name] for column in columns if column.required and column.name in places]
    batch_lines: list[Ints] = []
    tidied = functools.cache(tidy_text)  # long tables repeat their cells
    starts_with_text = all(places.get(number.column.name) != 0 for number in numbers)
    body = _Body(source, header, required, starts_with_text=starts_with_text)
    for lines, batch in _batches(body, header, required, problems, max_rows):
        batch_lines.append(lines)
        cells = {name: batch[place :: len(header.cells)] for name, place in places.items()}
        for number in numbers:
            number.extend(cells.get(number.column.name), lines)
        for name, text in texts.items():
            text.extend(map(tidied, cells.get(name, [""] * len(lines))))
    problems.warnings += body.warnings()
    if not batch_lines:
        problems.refuse("there are no usable rows below the header", header.line)
    lines = np.concatenate(batch_lines)
    readings = ambiguous_readings(
        set().union(*(number.forms_seen(header.separator) for number in numbers)), header.separator
    )
    return Table(lines, {number.column.name: number.finish(readings, lines) for number in numbers}, texts)


# A spreadsheet may start a cell at any of these places, since it may split rows on semicolons or tabs.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
# What a spreadsheet would evaluate there. Text with its own apostrophe gets another, so that ours can be undone.
_FORMULA = r"""(?=(?:[^\S\t\r\n]|['"])*+[\t\r\n=+\-@])"""


def spreadsheet_text(text: str) -> str:
    """`text` with an apostrophe before each part that a spreadsheet could run as a formula."""
    return re.sub(_CELL_START + _FORMULA, "'", text)


def plain_text(cell: str) -> str:
    """Undo `spreadsheet_text`."""
    return re.sub(f"{_CELL_START}'{_FORMULA}", "", cell)


def tidy_text(cell: str) -> str:
    """A cell's text with single spaces and in one Unicode form, so that names that look alike are equal."""
    words = re.sub(r"[\s\x00-\x1f\x7f-\x9f\u200b]+", " ", plain_text(cell.strip()))
    return unicodedata.normalize("NFC", words.strip())


class _Body:
    """The rows below the header, without the comments.

    Comments are taken out as lines, before they are split, so that a stray quotation mark in one does no harm.
    So a first cell in quotation marks is never a comment. `starts_with_text` says that the first cell may be a name.
    """

    def __init__(self, source: Source, header: Header, required: Sequence[int], *, starts_with_text: bool) -> None:
        self._source, self._header, self._required = source, header, required
        self._starts_with_text = starts_with_text
        self._all_marked = all(line.lstrip().startswith("#") for _, line in self._lines() if key_of(line))
        self._between_rows = True
        self._skipped: list[int] = []
        self._kept: list[int] = []
        self.line = header.line + 1  # where the latest row starts

    def __iter__(self) -> Iterator[list[str]]:
        for row in csv.reader(
            self._uncommented(), delimiter=self._header.separator, skipinitialspace=True, strict=True
        ):
            yield row
            self._between_rows = True

    def warnings(self) -> Iterator[str]:
        if self._skipped:
            yield (
                f"skipped {lines_named(self._skipped)} as commented out; if a name starts with # or %, "
                "put it in quotation marks"
            )
        if self._kept:
            yield (
                f"read {lines_named(self._kept)} as data, taking the # for part of a name; put the name in "
                "quotation marks if so, and otherwise start the line with //"
            )

    def _lines(self) -> Iterator[tuple[int, str]]:
        return itertools.islice(enumerate(source_lines(self._source), 1), self._header.line, None)

    def _uncommented(self) -> Iterator[str]:
        indent = " " if self._header.separator == "\t" else " \t"
        for number, line in self._lines():
            if self._between_rows:
                self.line = number
                if line.lstrip(indent).startswith(COMMENT_MARKS) and self._is_comment(line.lstrip(indent)):
                    continue
                self._between_rows = False
            yield line

    def _is_comment(self, line: str) -> bool:
        """Whether a line that starts with a comment mark is a comment. An unclear case is recorded for a warning."""
        row = next(csv.reader([line[:_LONGEST_COMMENT_READ]], delimiter=self._header.separator, skipinitialspace=True))
        if _SPREADSHEET_ERROR.fullmatch(row[0]) and key_of("".join(row[1:])):
            return False
        if not (self._starts_with_text and _has_number(row, self._required)):
            return True
        if self._all_marked or _LABEL.match(line):
            self._kept.append(self.line)
            return False
        if not _PLAINLY_A_COMMENT.match(line):
            self._skipped.append(self.line)
        return True


def _batches(
    body: _Body, header: Header, required: Sequence[int], problems: Problems, max_rows: float
) -> Iterator[tuple[Ints, list[str]]]:
    """Batches of data rows: their line numbers, and their cells in one flat list, padded to the header's width."""
    width = len(header.cells)
    batch_rows = _BATCH_CELLS // width + 1
    probe = required[0] if required else 0
    lines: list[int] = []
    cells: list[str] = []
    row_count = 0
    try:
        for row in body:
            if len(row) == width and row[probe][-1:].isdigit():
                row_count += 1
                lines.append(body.line)
                cells += row
            elif _is_data(row, header, required):
                row_count += 1
                if "".join(row[width:]).strip():
                    problems.add(_too_wide(row, header), body.line)
                else:
                    lines.append(body.line)
                    cells += row[:width] + [""] * (width - len(row))
            if row_count > max_rows:
                problems.refuse(f"the file has more than the limit of {max_rows} rows")
            if len(lines) == batch_rows:
                yield np.array(lines, np.int64), cells
                lines, cells = [], []
    except csv.Error:
        problems.add(
            "a quotation mark is not closed at the end of its cell, or the cell is far too long; "
            "the rows below were not read",
            body.line,
        )
    if lines:
        yield np.array(lines, np.int64), cells


def _has_number(row: list[str], required: Sequence[int]) -> bool:
    return any(place < len(row) and is_number(row[place]) for place in required)


def _is_data(row: list[str], header: Header, required: Sequence[int]) -> bool:
    """False for an empty row, a Markdown fence, a comment that a spreadsheet has quoted, and a repeated header."""
    if not "".join(row).strip():
        return False
    if _has_number(row, required):
        return True
    repeats_header = len(row) == len(header.cells) and all(
        key_of(cell) == key_of(heading) for cell, heading in zip(row, header.cells, strict=True)
    )
    return not (repeats_header or row[0].startswith(("# ", "```")))


def _too_wide(row: list[str], header: Header) -> str:
    cause = f"the row has {len(row)} cells but the header has {len(header.cells)}"
    if header.separator == ",":
        return f"{cause}; write decimals with a point, and put text that has a comma in quotation marks"
    return cause
