"""The one reader for tables: CSV files as spreadsheets, scripts and people write them."""

import csv
import difflib
import itertools
import logging
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from common.arrays import Bools, Floats, Ints
from common.errors import InputError
from common.system.text import Source, source_lines

MAX_PROBLEMS = 20
_SEPARATORS = ",;\t|"
_HEADER_SEARCH_LINES = 100
_HEADER_SEARCH_CHARACTERS = 100_000
_BATCH_CELLS = 1 << 16


@dataclass(frozen=True)
class Column:
    """A column to look for. A number lies in low..high, `note` says why, and `words` stand for numbers.

    `meaning` is told to someone whose header lacks it, and `synonyms` are headings that they may have meant for it.
    """

    name: str
    kind: type[str] | type[int] | type[float]
    low: float = -math.inf
    high: float = math.inf
    required: bool = True
    note: str = ""
    meaning: str = ""
    synonyms: tuple[str, ...] = ()
    words: Mapping[str, float] = field(default_factory=dict)

    @property
    def wanted(self) -> str:
        if self.kind is int and self.high - self.low <= 1:
            return " or ".join(str(value) for value in range(int(self.low), int(self.high) + 1))
        noun = "a whole number" if self.kind is int else "a number"
        return f"{noun} from {self.low:.12g} to {self.high:.12g}"


class Problems:
    """Collects what is wrong with one file, so that the user sees it all at once."""

    def __init__(self, file_name: str) -> None:
        self._file_name = file_name
        self._first: list[tuple[int, str]] = []
        self._count = 0

    def add(self, cause: str, line: int = 0) -> None:
        """Note a problem of one line, or without `line` of the whole file."""
        self._count += 1
        if len(self._first) < MAX_PROBLEMS or line < self._first[-1][0]:
            self._first = sorted([*self._first, (line, cause)], key=lambda entry: entry[0])[:MAX_PROBLEMS]

    def add_rows(self, wrong: Bools, lines: Ints, cause: Callable[[int], str]) -> None:
        """Note `cause(row)` for each wrong row, without wording more of them than can be shown."""
        rows = np.flatnonzero(wrong)
        shown = rows[np.argsort(lines[rows], kind="stable")[:MAX_PROBLEMS]].tolist()
        for row in shown:
            self.add(cause(row), int(lines[row]))
        self._count += len(rows) - len(shown)

    def error(self) -> InputError:
        name = self._file_name
        listed = [f"{name}, line {line}: {cause}" if line else f"{name}: {cause}" for line, cause in self._first]
        if self._count > len(listed):
            listed.append(f"{name}: and {self._count - len(listed)} more")
        return InputError(*listed)

    def raise_any(self) -> None:
        if self._count:
            raise self.error()


@dataclass(frozen=True)
class Table:
    """The rows in file order. An absent or refused number is NaN, and absent text is empty."""

    lines: Ints
    numbers: dict[str, Floats]
    texts: dict[str, list[str]]


def read_table(source: Source, columns: Sequence[Column], problems: Problems, max_rows: float = math.inf) -> Table:
    """Read `columns`, noting bad rows in `problems` for the caller to add to and raise.

    A file with no header, no rows or more than `max_rows` raises at once.
    """
    header = _find_header(source, columns, problems)
    places = _match_columns(header, columns, problems)
    numbers = [_Numbers(column, problems) for column in columns if column.kind is not str]
    texts: dict[str, list[str]] = {column.name: [] for column in columns if column.kind is str}
    required = [places[column.name] for column in columns if column.required and column.name in places]
    batch_lines: list[Ints] = []
    for lines, batch in _batches(source, header, required, problems, max_rows):
        batch_lines.append(lines)
        cells = {name: batch[place :: len(header.cells)] for name, place in places.items()}
        for number in numbers:
            number.extend(cells.get(number.column.name), lines)
        for name, text in texts.items():
            text.extend(map(_tidy, cells.get(name, [""] * len(lines))))
    if not batch_lines:
        problems.add("there are no usable rows below the header", header.line)
        raise problems.error()
    lines = np.concatenate(batch_lines)
    readings = _doubtful_readings(
        set().union(*(number.forms_seen(header.separator) for number in numbers)), header.separator
    )
    return Table(lines, {number.column.name: number.finish(readings, lines) for number in numbers}, texts)


# Text that a spreadsheet would evaluate, or that looks like such text already made safe.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@])")


def spreadsheet_text(text: str) -> str:
    """The cell that keeps `text` from being evaluated as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def plain_text(cell: str) -> str:
    """Undo `spreadsheet_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell


def quoted(cell: str) -> str:
    """A cell as a message shows it: short, on one line and without control characters."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 40 else f"{cell[:37]}...")


def _tidy(cell: str) -> str:
    words = re.sub(r"[\s\x00-\x1f\x7f-\x9f\u200b]+", " ", plain_text(cell.strip()))
    return unicodedata.normalize("NFC", words.strip())


# The header


@dataclass(frozen=True)
class _Header:
    line: int
    separator: str
    cells: list[str]


def _key(heading: str) -> str:
    """What is left of a heading without case, spaces and punctuation: `X (m)` is `x_m`."""
    return re.sub(r"[\W_]", "", heading[:100].casefold())


def _header_candidates(source: Source) -> Iterator[_Header]:
    filled = ((number, line) for number, line in enumerate(source_lines(source), 1) if line.strip())
    characters = 0
    for number, line in itertools.islice(filled, _HEADER_SEARCH_LINES):
        start = line[: _HEADER_SEARCH_CHARACTERS - characters]
        for separator in _SEPARATORS:
            yield _Header(number, separator, next(csv.reader([start], delimiter=separator, skipinitialspace=True)))
        characters += len(start)
        if characters == _HEADER_SEARCH_CHARACTERS:
            return


def _find_header(source: Source, columns: Sequence[Column], problems: Problems) -> _Header:
    """The line and separator that give the most of the columns. Whatever is above is a title."""
    known = {_key(column.name) for column in columns}
    required = [column.name for column in columns if column.required]
    candidates = list(_header_candidates(source))
    if not candidates:
        problems.add("the file is empty")
        raise problems.error()

    def found(header: _Header) -> int:
        return len(known.intersection(map(_key, header.cells)))

    def resembled(header: _Header) -> int:
        return sum(_closest(name, header.cells) is not None for name in required) * (len(header.cells) > 1)

    for score in (found, resembled):
        best = max(candidates, key=score)
        if score(best):
            return best
    problems.add(
        f"there is no header row naming the columns {', '.join(required)}, separated by commas, semicolons or tabs"
    )
    raise problems.error()


def _closest(name: str, headings: Sequence[str]) -> str | None:
    by_key = {_key(heading): heading for heading in headings}
    matches = difflib.get_close_matches(_key(name), by_key, n=1)
    return by_key[matches[0]] if matches else None


def _is_slip(heading: str, name: str) -> bool:
    """Whether `heading` is so near `name` that ignoring it would mislead. `customer` is not `cluster`."""
    typed, meant = _key(heading), _key(name)
    return (
        difflib.SequenceMatcher(None, typed, meant).ratio() > 0.82
        or sorted(typed) == sorted(meant)
        or (typed.startswith(meant[:-1]) and len(typed) <= len(meant) + 2)
    )


def _match_columns(header: _Header, columns: Sequence[Column], problems: Problems) -> dict[str, int]:
    """The place of each column that the header has."""
    keys = [_key(cell) for cell in header.cells]
    known = {_key(column.name) for column in columns}
    extras = [cell for cell, key in zip(header.cells, keys, strict=True) if key not in known]
    places = {}
    for column in columns:
        name, key = column.name, _key(column.name)
        meaning = f" ({column.meaning})" if column.meaning else ""
        if keys.count(key) > 1:
            problems.add(f"the column {name} appears {keys.count(key)} times; keep one", header.line)
        if key in keys:
            places[name] = keys.index(key)
        elif (near := _closest(name, extras)) and (column.required or _is_slip(near, name)):
            problems.add(f"the column {quoted(near)} is unknown; did you mean {name}{meaning}?", header.line)
        elif column.required:
            problems.add(f"the column {name}{meaning} is missing", header.line)
        elif alike := [extra for extra in extras if _key(extra) in column.synonyms]:
            logging.getLogger("cogrelay").warning(
                "the column %s is ignored; to use it, name it %s", quoted(alike[0]), name
            )
    return places


# The rows


def _batches(
    source: Source, header: _Header, required: Sequence[int], problems: Problems, max_rows: float
) -> Iterator[tuple[Ints, list[str]]]:
    """Line numbers of data rows, and their cells end to end, each row as wide as the header."""
    body = itertools.islice(source_lines(source), header.line, None)
    reader = csv.reader(body, delimiter=header.separator, skipinitialspace=True, strict=True)
    width = len(header.cells)
    batch_rows = _BATCH_CELLS // width + 1
    probe = required[0] if required else 0
    lines: list[int] = []
    cells: list[str] = []
    first_line = line = header.line + 1
    row_count = 0
    try:
        for row in reader:
            if len(row) == width and row[probe][-1:].isdigit():
                row_count += 1
                lines.append(line)
                cells += row
            elif _is_data(row, header, required):
                row_count += 1
                if "".join(row[width:]).strip():
                    problems.add(_too_wide(row, header), line)
                else:
                    lines.append(line)
                    cells += row[:width] + [""] * (width - len(row))
            if row_count > max_rows:
                problems.add(f"the file has more than the limit of {max_rows} rows")
                raise problems.error()
            line = first_line + reader.line_num
            if len(lines) == batch_rows:
                yield np.array(lines, np.int64), cells
                lines, cells = [], []
    except csv.Error:
        problems.add(
            "a quotation mark is not closed at the end of its cell, or the cell is far too long; "
            "the rows below were not read",
            line,
        )
    if lines:
        yield np.array(lines, np.int64), cells


def _is_data(row: list[str], header: _Header, required: Sequence[int]) -> bool:
    """False for an empty row, a comment and the repeated header of a joined file."""
    if not "".join(row).strip():
        return False
    if any(place < len(row) and _parse(row[place])[1] >= _Form.PLAIN for place in required):
        return True
    repeats_header = len(row) == len(header.cells) and all(
        _key(cell) == _key(heading) for cell, heading in zip(row, header.cells, strict=True)
    )
    return not (repeats_header or row[0].startswith("# "))


def _too_wide(row: list[str], header: _Header) -> str:
    cause = f"the row has {len(row)} cells but the header has {len(header.cells)}"
    if header.separator == ",":
        return f"{cause}; write decimals with a point, and put text that has a comma in quotation marks"
    return cause


# The numbers


class _Form(IntEnum):
    """How a cell is spelt. Forms from PLAIN on are numbers."""

    EMPTY = 0
    INVALID = 1
    PLAIN = 2  # 1234
    DECIMAL_POINT = 3  # 1234.5
    DECIMAL_COMMA = 4  # 1234,5
    GROUPING_COMMA = 5  # 1,234.5 or 1,234,567
    GROUPING_POINT = 6  # 1.234,5 or 1.234.567
    DOUBTFUL_POINT = 7  # 1.234
    DOUBTFUL_COMMA = 8  # 1,234


_EXPONENT = r"(?:e[+-]?\d+)?"
_SPELLINGS = [
    # The pattern, its form, and what turns it into Python's spelling. The first match wins.
    (re.compile(rf"[+-]?(?:{pattern})", re.ASCII), form, str.maketrans(marks, "." * len(marks), dropped))
    for pattern, form, marks, dropped in (
        (r"[1-9]\d{0,2}\.\d{3}", _Form.DOUBTFUL_POINT, "", "."),
        (r"[1-9]\d{0,2},\d{3}", _Form.DOUBTFUL_COMMA, "", ","),
        (rf"\d+{_EXPONENT}", _Form.PLAIN, "", ""),
        (rf"(?:\d+\.\d*|\.\d+){_EXPONENT}", _Form.DECIMAL_POINT, "", ""),
        (rf"\d*,\d+{_EXPONENT}", _Form.DECIMAL_COMMA, ",", ""),
        (r"[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?", _Form.GROUPING_COMMA, "", ","),
        (r"[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?", _Form.GROUPING_POINT, ",", "."),
        (r"[1-9]\d{0,2}(?:[ ']\d{3})+", _Form.PLAIN, "", " '"),
        (r"[1-9]\d{0,2}(?:[ ']\d{3})+\.\d*", _Form.DECIMAL_POINT, "", " '"),
        (r"[1-9]\d{0,2}(?:[ ']\d{3})+,\d*", _Form.DECIMAL_COMMA, ",", " '"),
    )
]
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # signs, marks and digits
_TYPOGRAPHY = _FULL_WIDTH | str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019E", "--   'e", "\u200b")


def _parse(cell: str) -> tuple[float, _Form]:
    """A cell's value and form. A doubtful mark is read as grouping until the whole file has been seen."""
    if cell.isascii() and cell.isdigit():
        return float(cell), _Form.PLAIN
    cell = cell.translate(_TYPOGRAPHY).strip()
    if not cell:
        return math.nan, _Form.EMPTY
    for pattern, form, to_python in _SPELLINGS:
        if pattern.fullmatch(cell):
            return float(cell.translate(to_python)), form
    return math.nan, _Form.INVALID


def _doubtful_readings(seen: set[_Form], separator: str) -> dict[_Form, float]:
    """What to divide each doubtful form by, where the file's other numbers leave only one reading."""
    point = not seen.isdisjoint({_Form.DECIMAL_POINT, _Form.GROUPING_COMMA})
    comma = not seen.isdisjoint({_Form.DECIMAL_COMMA, _Form.GROUPING_POINT})
    readings = {}
    if not comma and (point or separator == ","):
        readings[_Form.DOUBTFUL_POINT] = 1000.0
        if _Form.GROUPING_COMMA in seen:
            readings[_Form.DOUBTFUL_COMMA] = 1.0
    if comma and not point:
        readings[_Form.DOUBTFUL_COMMA] = 1000.0
        if _Form.GROUPING_POINT in seen:
            readings[_Form.DOUBTFUL_POINT] = 1.0
    return readings


class _Numbers:
    """One numeric column, gathered batch by batch."""

    def __init__(self, column: Column, problems: Problems) -> None:
        self.column = column
        self._problems = problems
        self._values: list[Floats] = []
        self._forms: list[NDArray[np.int8]] = []

    def extend(self, cells: list[str] | None, lines: Ints) -> None:
        """Take the next cells, or None if the file lacks the column."""
        if cells is None:
            self._values.append(np.full(len(lines), math.nan))
            self._forms.append(np.full(len(lines), _Form.EMPTY, np.int8))
            return
        # Long tables repeat their cells, so each spelling is parsed once.
        spellings = {cell: index for index, cell in enumerate(dict.fromkeys(cells))}
        values, forms = zip(*map(self._parse, spellings), strict=True)
        spelling = np.fromiter(map(spellings.__getitem__, cells), np.int64, len(cells))
        self._values.append(np.array(values)[spelling])
        self._forms.append(np.array(forms, np.int8)[spelling])
        wrong = self._forms[-1] == _Form.INVALID
        if self.column.required:
            wrong |= self._forms[-1] == _Form.EMPTY
        self._problems.add_rows(
            wrong, lines, lambda row: self._refusal(quoted(cells[row]) if cells[row].strip() else "empty")
        )

    def forms_seen(self, separator: str) -> set[_Form]:
        """The column's evidence of what the marks mean. Among whole numbers, 1,500 can only be grouped."""
        seen: set[_Form] = set()
        for values, forms in zip(self._values, self._forms, strict=True):
            seen.update(map(_Form, np.flatnonzero(np.bincount(forms)).tolist()))
            if self.column.kind is int:
                fractional = forms[np.floor(values / 1000) < values / 1000]
                if _Form.DOUBTFUL_COMMA in fractional:
                    seen.add(_Form.GROUPING_COMMA)
                if _Form.DOUBTFUL_POINT in fractional and separator != ",":
                    seen.add(_Form.GROUPING_POINT)
        return seen

    def finish(self, readings: Mapping[_Form, float], lines: Ints) -> Floats:
        """Settle the doubtful cells and check every value."""
        values, forms = np.concatenate(self._values), np.concatenate(self._forms)
        self._values.clear()
        for form, divisor in readings.items():
            values[forms == form] /= divisor
        unsettled = (forms >= _Form.DOUBTFUL_POINT) & ~np.isin(forms, list(readings))
        self._problems.add_rows(unsettled, lines, lambda row: self._doubt(values[row], _Form(forms[row])))
        values[unsettled] = math.nan
        wrong = (values < self.column.low) | (values > self.column.high) | np.isinf(values)
        if self.column.kind is int:
            wrong |= np.floor(values) < values
        self._problems.add_rows(wrong, lines, lambda row: self._refusal(f"{values[row]:.15g}"))
        values[wrong] = math.nan
        return values

    def _parse(self, cell: str) -> tuple[float, _Form]:
        if self.column.words and (word := cell.strip().casefold()) in self.column.words:
            return self.column.words[word], _Form.PLAIN
        return _parse(cell)

    def _refusal(self, found: str) -> str:
        alternative = "" if self.column.required else ", or left empty"
        note = f" ({self.column.note})" if self.column.note else ""
        return f"{self.column.name} is {found}; it must be {self.column.wanted}{note}{alternative}"

    def _doubt(self, grouped: float, form: _Form) -> str:
        cell = f"{grouped / 1000:.3f}".replace(".", "." if form is _Form.DOUBTFUL_POINT else ",")
        return (
            f"{self.column.name} is {cell}, where the mark could be a decimal mark or group thousands; "
            f"write {cell}0 for the one or {grouped:.0f} for the other"
        )
