"""A table's numbers, with whichever decimal and grouping marks the file uses."""

import math
import re
from collections.abc import Callable, Mapping
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from channel_oracle.inputs.columns import Column, Problems, quoted
from common.arrays import Bools, Floats, Ints
from common.errors import InputError


class _Form(IntEnum):
    """How a cell is spelt. Forms from PLAIN on are numbers."""

    EMPTY = 0
    INVALID = 1
    PLAIN = 2  # 1234
    DECIMAL_POINT = 3  # 1234.5
    DECIMAL_COMMA = 4  # 1234,5
    GROUPING_COMMA = 5  # 1,234.5 or 1,234,567
    GROUPING_POINT = 6  # 1.234,5 or 1.234.567
    AMBIGUOUS_POINT = 7  # 1.234
    AMBIGUOUS_COMMA = 8  # 1,234


_EXPONENT = r"(?:e[+-]?\d+)?"
_SPELLINGS = [
    # The pattern, its form, and what turns it into Python's spelling. The first match wins.
    (re.compile(rf"[+-]?(?:{pattern})", re.ASCII), form, str.maketrans(marks, "." * len(marks), removed))
    for pattern, form, marks, removed in (
        (r"[1-9]\d{0,2}\.\d{3}", _Form.AMBIGUOUS_POINT, "", "."),
        (r"[1-9]\d{0,2},\d{3}", _Form.AMBIGUOUS_COMMA, "", ","),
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
    """A cell's value and form. An ambiguous mark is read as a thousands separator until the whole file is known."""
    if cell.isascii() and cell.isdigit():
        return float(cell), _Form.PLAIN
    cell = cell.translate(_TYPOGRAPHY).strip()
    if not cell:
        return math.nan, _Form.EMPTY
    for pattern, form, to_python in _SPELLINGS:
        if pattern.fullmatch(cell):
            return float(cell.translate(to_python)), form
    return math.nan, _Form.INVALID


def is_number(cell: str) -> bool:
    return _parse(cell)[1] >= _Form.PLAIN


def whole_number(cell: str) -> int | None:
    """The cell's value if it is a whole number, however it is written. `1.000` is 1, and `1,500` is 1500."""
    value, form = _parse(cell)
    if form is _Form.AMBIGUOUS_POINT and value % 1000 == 0:
        value /= 1000
    return int(value) if value.is_integer() else None


def ambiguous_readings(seen: set[_Form], separator: str) -> dict[_Form, float]:
    """What to divide each ambiguous form by, where the file's other numbers leave only one reading."""
    point = not seen.isdisjoint({_Form.DECIMAL_POINT, _Form.GROUPING_COMMA})
    comma = not seen.isdisjoint({_Form.DECIMAL_COMMA, _Form.GROUPING_POINT})
    readings = {}
    if not comma and (point or separator == ","):
        readings[_Form.AMBIGUOUS_POINT] = 1000.0
        if _Form.GROUPING_COMMA in seen:
            readings[_Form.AMBIGUOUS_COMMA] = 1.0
    if comma and not point:
        readings[_Form.AMBIGUOUS_COMMA] = 1000.0
        if _Form.GROUPING_POINT in seen:
            readings[_Form.AMBIGUOUS_POINT] = 1.0
    return readings


class Numbers:
    """One numeric column, gathered batch by batch."""

    def __init__(self, column: Column, problems: Problems) -> None:
        self.column = column
        self._problems = problems
        self._not_found: dict[str, str] = {}  # why `look_up` refused each cell of this batch
        self._values: list[Floats] = []
        self._forms: list[NDArray[np.int8]] = []

    def extend(self, cells: list[str] | None, lines: Ints) -> None:
        """Add the next batch of cells. `cells` is None if the file lacks the column."""
        if cells is None:
            self._values.append(np.full(len(lines), math.nan))
            self._forms.append(np.full(len(lines), _Form.EMPTY, np.int8))
            return
        self._not_found.clear()
        # Long tables repeat their cells, so each spelling is parsed once.
        spellings = {cell: index for index, cell in enumerate(dict.fromkeys(cells))}
        values, forms = zip(*map(self._parse, spellings), strict=True)
        spelling = np.fromiter(map(spellings.__getitem__, cells), np.int64, len(cells))
        self._values.append(np.array(values)[spelling])
        self._forms.append(np.array(forms, np.int8)[spelling])
        wrong = self._forms[-1] == _Form.INVALID
        if self.column.required:
            wrong |= self._forms[-1] == _Form.EMPTY
        self._report(wrong, lines, lambda row: self._why_invalid(cells[row]))

    def _why_invalid(self, cell: str) -> str:
        if self.column.look_up:
            return self._not_found[cell]
        return self._refusal(quoted(cell) if cell.strip() else "empty")

    def forms_seen(self, separator: str) -> set[_Form]:
        """The spellings in this column, which show what the marks mean. As a whole number, 1,500 can only be 1500."""
        seen: set[_Form] = set()
        for values, forms in zip(self._values, self._forms, strict=True):
            seen.update(map(_Form, np.flatnonzero(np.bincount(forms)).tolist()))
            if self.column.kind is int:
                fractional = forms[np.floor(values / 1000) < values / 1000]
                if _Form.AMBIGUOUS_COMMA in fractional:
                    seen.add(_Form.GROUPING_COMMA)
                if _Form.AMBIGUOUS_POINT in fractional and separator != ",":
                    seen.add(_Form.GROUPING_POINT)
        return seen

    def finish(self, readings: Mapping[_Form, float], lines: Ints) -> Floats:
        """Apply the `readings` to the ambiguous cells, and check every value's range."""
        values, forms = np.concatenate(self._values), np.concatenate(self._forms)
        self._values.clear()
        for form, divisor in readings.items():
            values[forms == form] /= divisor
        undecided = (forms >= _Form.AMBIGUOUS_POINT) & ~np.isin(forms, list(readings))
        self._report(undecided, lines, lambda row: self._ambiguity(values[row], _Form(forms[row])))
        values[undecided] = math.nan
        wrong = (values < self.column.low) | (values > self.column.high) | np.isinf(values)
        if self.column.kind is int:
            wrong |= np.floor(values) < values
        self._report(wrong, lines, lambda row: self._refusal(f"{values[row]:.15g}"))
        values[wrong] = math.nan
        return values

    def _report(self, wrong: Bools, lines: Ints, cause: Callable[[int], str]) -> None:
        if self.column.lenient:
            self._problems.warn_rows(wrong, lines, cause, "It is taken as empty")
        else:
            self._problems.add_rows(wrong, lines, cause)

    def _parse(self, cell: str) -> tuple[float, _Form]:
        if self.column.look_up:
            try:
                return float(self.column.look_up(cell)), _Form.PLAIN
            except InputError as error:
                self._not_found[cell] = str(error)
                return math.nan, _Form.INVALID
        if self.column.words and (word := cell.strip().casefold()) in self.column.words:
            return self.column.words[word], _Form.PLAIN
        value, form = _parse(cell)
        if form is _Form.INVALID and self.column.read and not math.isnan(value := self.column.read(cell)):
            return value, _Form.PLAIN
        if (
            form >= _Form.AMBIGUOUS_POINT and self.column.kind is float and self.column.high < 1000
        ):  # cannot be thousands
            return value / 1000, _Form.DECIMAL_POINT if form is _Form.AMBIGUOUS_POINT else _Form.DECIMAL_COMMA
        return value, form

    def _refusal(self, found: str) -> str:
        alternative = "" if self.column.required else ", or left empty"
        note = f" ({self.column.note})" if self.column.note else ""
        return f"{self.column.name} is {found}; it must be {self.column.wanted}{note}{alternative}"

    def _ambiguity(self, grouped: float, form: _Form) -> str:
        cell = f"{grouped / 1000:.3f}".replace(".", "." if form is _Form.AMBIGUOUS_POINT else ",")
        return (
            f"{self.column.name} is {cell}, where the mark could be a decimal mark or group thousands; "
            f"write {cell}0 for the decimal or {grouped:.0f} for the thousands"
        )
