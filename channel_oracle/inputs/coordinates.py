"""The coordinate systems that a file may use, and their conversion to metres from the BS."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from channel_oracle.inputs.columns import Column, Problems
from common.arrays import Floats, Ints
from common.limits import MAX_DISTANCE_M

MAX_PROJECTED_M = 1e8  # leaves room for a zone's number in front of an easting
Pair = tuple[float, float]
_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669437999014  # of WGS 84

_DECIMAL = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"""(?P<sign>[-+−NSEW]?)\s*(?P<degrees>{_DECIMAL})
    (?:(?:\s*[°º˚:-]\s*|\s+)(?:(?P<minutes>{_DECIMAL})
    (?:(?:\s*['′’:-]\s*|\s+)(?:(?P<seconds>{_DECIMAL})\s*(?:["″”]|'')?)?)?)?)?
    \s*(?P<side>[NSEW]?)""",
    re.VERBOSE | re.ASCII,
)


def _read_angle(sides: str, cell: str) -> float:
    """Degrees from `48.1371 N` or `48°08'13.6"N`, or NaN. `sides` are the positive letter and the negative one."""
    if not (match := _ANGLE.fullmatch(" ".join(cell[:100].upper().split()))):
        return math.nan
    mark = match["sign"] + match["side"]
    parts = [float(part.replace(",", ".")) for part in match.group("degrees", "minutes", "seconds") if part]
    if mark not in ("", "+", "-", "−", *sides) or max(parts[1:], default=0) >= 60 or any(p % 1 for p in parts[:-1]):
        return math.nan
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if mark in ("-", "−", sides[1]) else degrees


def _angle(names: tuple[str, ...], low: float, high: float, sides: str) -> Column:
    headings = tuple(
        before + name + after
        for before in ("", "gps", "decimal", "wgs84")
        for name in names
        for after in ("", "dd", "decimal", "wgs84", "deg", "degrees", sides[0], f"deg{sides[0]}")
    )
    return Column(names[0], float, low, high, note="in degrees", headings=headings, read=partial(_read_angle, sides))


def _metres(name: str, meaning: str, *headings: str) -> Column:
    return Column(name, float, -MAX_PROJECTED_M, MAX_PROJECTED_M, meaning=meaning, headings=headings)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Two columns, in the order in which `cell.origin` gives them."""

    first: Column
    second: Column

    def __str__(self) -> str:
        return f"{self.first.name} and {self.second.name}"

    @property
    def columns(self) -> tuple[Column, Column]:
        return self.first, self.second

    @property
    def how_to_give_origin(self) -> str:
        return f"add a row whose role is bs, or set cell.origin = [{self.first.name}, {self.second.name}]"


LOCAL = Coordinates(_metres("x_m", "in metres from the BS"), _metres("y_m", "in metres from the BS"))
GEOGRAPHIC = Coordinates(
    _angle(("lat", "latitude"), -90, 90, "NS"), _angle(("lon", "longitude", "long", "lng"), -180, 360, "EW")
)
PROJECTED = Coordinates(
    _metres("easting", "in metres", "easting_m", "eastings", "east_m", "utm_easting", "utm_e", "utm_x"),
    _metres("northing", "in metres", "northing_m", "northings", "north_m", "utm_northing", "utm_n", "utm_y"),
)
ALL_COORDINATES = (LOCAL, GEOGRAPHIC, PROJECTED)


def could_be_degrees(pair: Pair) -> bool:
    return abs(pair[0]) <= 90 and -180 <= pair[1] <= 360


def look_like_degrees(points: Floats) -> bool:
    """Whether the points, [row, 2], have fractions and lie close together away from zero, like a town's degrees."""
    size, extent = np.abs(points).max(axis=0), np.ptp(points, axis=0).max()
    fine = np.any(np.abs(points - points.round(2)) > 1e-9) or (0 < extent < 1)
    return bool(fine and size.min() <= 90 and 3 * extent < size.max() <= 180 and extent < 10)


def look_projected(points: Floats) -> bool:
    """Whether the points, [row, 2], lie close together and far from zero along both axes, as on a national grid."""
    nearest = np.abs(points).min(axis=0)
    return bool(nearest.min() > 10_000 and nearest.max() > max(100_000, 3 * np.ptp(points, axis=0).max()))


def metres_from(origin: Pair, points: Floats, coordinates: Coordinates) -> Floats:
    """Metres east and north, as [row, 2]. Degrees keep their true distance and bearing from the origin on WGS 84."""
    if coordinates is not GEOGRAPHIC:
        return points - np.array(origin, np.float64)
    from geographiclib.geodesic import Geodesic  # type: ignore[import-untyped]

    paths = [Geodesic.WGS84.Inverse(*origin, *point) for point in points.tolist()]
    distance_m, bearing = np.array([(path["s12"], math.radians(path["azi1"])) for path in paths]).T
    return np.stack([distance_m * np.sin(bearing), distance_m * np.cos(bearing)], axis=1)


def metres_from_nearby(origin: Pair, points: Floats, coordinates: Coordinates) -> Floats:
    """Like `metres_from`, but fast enough for the millions of points of a track. They differ by under 1 cm at 50 km.

    The bearing is that in the origin's tangent plane, and the distance is the arc over the straight line.
    """
    if coordinates is not GEOGRAPHIC:
        return metres_from(origin, points, coordinates)
    lat, lon = np.radians(np.concatenate([[origin], points]) - [0, origin[1]]).T
    normal_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    x, east = normal_m * np.cos(lat) * np.cos(lon), normal_m * np.cos(lat) * np.sin(lon)
    z = normal_m * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    x, z = x - x[0], z - z[0]
    bearing = np.arctan2(east, z * np.cos(lat[0]) - x * np.sin(lat[0]))
    distance_m = 2 * normal_m[0] * np.arcsin(np.minimum(np.sqrt(x**2 + east**2 + z**2) / (2 * normal_m[0]), 1))
    return np.stack([distance_m * np.sin(bearing), distance_m * np.cos(bearing)], axis=1)[1:]


def locate(
    points: Floats,
    coordinates: Coordinates,
    origin: Pair | None,
    lines: Ints,
    problems: Problems,
    project: Callable[[Pair, Floats, Coordinates], Floats] = metres_from,
) -> Floats:
    """The points in metres from the BS. Those too far away, or seemingly in other coordinates, go into `problems`."""
    if origin is None and coordinates is not LOCAL:
        problems.refuse(f"positions in {coordinates} need the BS's position: {coordinates.how_to_give_origin}")
    if coordinates is GEOGRAPHIC and origin and not could_be_degrees(origin):
        problems.refuse(f"the file is in degrees, so cell.origin = {list(origin)} must be too, with the latitude first")
    position_m = project(origin or (0.0, 0.0), points, coordinates)
    too_far = np.abs(position_m).max(axis=1) > MAX_DISTANCE_M
    if coordinates is not GEOGRAPHIC and look_like_degrees(points):
        problems.warnings.append(
            f"{coordinates} look like degrees, but are read as metres; if they are degrees, name the columns lat "
            f"and lon (x is usually lon). Then {GEOGRAPHIC.how_to_give_origin}"
        )
    if origin is None and look_projected(points):
        cause = f"{coordinates} look like projected coordinates, not metres from the BS; {LOCAL.how_to_give_origin}"
        (problems.add if too_far.any() else problems.warnings.append)(cause)
    elif origin and too_far.all():
        problems.add(
            f"every row is over {MAX_DISTANCE_M / 1e3:g} km from cell.origin = {list(origin)}; "
            f"give it in the file's coordinates, as [{coordinates.first.name}, {coordinates.second.name}]"
        )
    else:
        problems.add_rows(too_far, lines, lambda row: _out_of_reach(points[row], position_m[row], coordinates))
    return position_m


def _out_of_reach(point: Floats, position_m: Floats, coordinates: Coordinates) -> str:
    given = [f"{column.name} is {value:.15g}" for column, value in zip(coordinates.columns, point, strict=True)]
    blamed = " and ".join(given) if coordinates is GEOGRAPHIC else given[np.abs(position_m).argmax()]
    distance_km = math.hypot(*position_m) / 1e3
    return f"{blamed}, which is {distance_km:.0f} km from the BS; the limit is {MAX_DISTANCE_M / 1e3:g} km"
