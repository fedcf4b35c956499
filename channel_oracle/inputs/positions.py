"""The columns of a table that give its positions. Site files and tracks follow the same rules."""

import re
from dataclasses import dataclass

import numpy as np

from channel_oracle.inputs.columns import Column, Problems, quoted
from channel_oracle.inputs.coordinates import (
    ALL_COORDINATES,
    GEOGRAPHIC,
    LOCAL,
    PROJECTED,
    Coordinates,
    Pair,
    could_be_degrees,
)
from channel_oracle.inputs.header import Header, first_cells, key_of
from channel_oracle.inputs.numbers import is_number
from channel_oracle.inputs.table import Table
from common.arrays import Floats
from common.system.text import Source

POSITIONS = "x_m and y_m (metres from the BS), or lat and lon, or easting and northing"
POSITION_COLUMNS = tuple(column for coordinates in ALL_COORDINATES for column in coordinates.columns)
_SIDES = ({"n": 1, "north": 1, "s": -1, "south": -1}, {"e": 1, "east": 1, "w": -1, "west": -1})
_ABOUT_HEMISPHERE = re.compile(r"(?:gps)?(?:lat|lon|lng).*|.*hemi.*|(?:ns|ew|northsouth|eastwest)(?:indicator)?")


@dataclass(frozen=True)
class Positions:
    """How a table gives its positions. Degrees may have their hemisphere in a column of its own."""

    coordinates: Coordinates
    header: Header  # with the hemisphere columns renamed, as their headings may repeat
    hemispheres: dict[int, Column]  # by axis
    other_numbers: bool  # whether other columns hold numbers, which could be minutes and seconds

    @property
    def columns(self) -> list[Column]:
        return [*self.coordinates.columns, *self.hemispheres.values()]

    def points(self, table: Table, problems: Problems) -> Floats:
        """The positions as [row, 2], in the table's own coordinates. Raises InputError if any is unusable."""
        points = np.stack([table.numbers[column.name] for column in self.coordinates.columns], axis=1)
        if np.isnan(points).any():
            raise problems.error()
        if self.coordinates is GEOGRAPHIC and self.other_numbers and (points == points.round()).all():
            problems.refuse(
                f"{GEOGRAPHIC} are all whole degrees, which are about 100 km apart. If other columns have the minutes "
                "and seconds, put each angle in one cell, as 46.0333 or 46 2 0",
                self.header.line,
            )
        for axis, column in self.hemispheres.items():
            side = np.array(
                [_SIDES[axis].get(key_of(cell), np.nan if cell else 0) for cell in table.texts[column.name]]
            )
            wrong = np.isnan(side) | ((side > 0) & (points[:, axis] < 0))
            cause = f"the hemisphere of {self.coordinates.columns[axis].name} is unknown, or contradicts its minus sign"
            problems.add_rows(wrong, table.lines, lambda _, cause=cause: cause)  # type: ignore[misc]
            points[side < 0, axis] = -np.abs(points[side < 0, axis])
        return points


def find_positions(source: Source, header: Header, origin: Pair | None, problems: Problems) -> Positions:
    """Find the table's position columns. Raises InputError if it has none.

    The coordinates with the most columns are taken. If there are both degrees and a map grid, the origin's are taken.
    """
    preferred = (LOCAL, PROJECTED, GEOGRAPHIC) if origin and not could_be_degrees(origin) else ALL_COORDINATES
    coordinates = max(preferred, key=lambda each: sum(bool(header.places(column)) for column in each.columns))
    used = {place for column in coordinates.columns for place in header.places(column)}
    cells = {place: found for place, found in first_cells(source, header).items() if place not in used}
    if not used:
        problems.refuse(_no_position(header, cells), header.line)
    places = _hemisphere_places(header, cells, problems) if coordinates is GEOGRAPHIC else {}
    headings, hemispheres = list(header.cells), {}
    for axis, place in places.items():
        headings[place] = f"hemisphere of {coordinates.columns[axis].name}"
        hemispheres[axis] = Column(headings[place], str, required=False)
    other_numbers = any(all(map(is_number, found)) for found in cells.values())
    return Positions(coordinates, Header(header.line, header.separator, headings), hemispheres, other_numbers)


def _hemisphere_places(header: Header, cells: dict[int, set[str]], problems: Problems) -> dict[int, int]:
    """For each axis, the column of N and S, or of E and W, that gives its sign.

    Such a column could also say where an antenna points. It counts if its heading is about the position, or if the
    other axis has one too.
    """
    candidates = [[place for place, found in cells.items() if {*map(key_of, found)} <= {*sides}] for sides in _SIDES]
    places = {}
    for axis, own in enumerate(candidates):
        titled = [place for place in own if _ABOUT_HEMISPHERE.fullmatch(key_of(header.cells[place]))]
        if titled or (len(own) == 1 and candidates[1 - axis]):
            places[axis] = (titled or own)[0]
        elif own:
            name = GEOGRAPHIC.columns[axis].name
            problems.warnings.append(
                f"if {quoted(header.cells[own[0]])} gives the hemisphere of {name}, name it {name}_hemisphere"
            )
    return places


def _no_position(header: Header, cells: dict[int, set[str]]) -> str:
    cause = f"the header has {header.headings}, but no position; name the position's columns {POSITIONS}"
    # A GIS exports any coordinates as X and Y.
    values = [cell for place, found in cells.items() if key_of(header.cells[place]) in ("x", "y") for cell in found]
    if values and all(re.fullmatch(r"-?(?:1[0-7]\d|\d?\d)[.,]\d+", value) for value in values):
        return f"{cause}. X and Y look like degrees, so name them lon and lat"
    return cause
