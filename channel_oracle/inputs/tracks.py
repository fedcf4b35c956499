"""A file of tracks: which users it moves or adds, and where they are at each time, in metres from the BS."""

import math
from dataclasses import dataclass

import numpy as np

from channel_oracle.inputs.columns import Problems, listed, quoted
from channel_oracle.inputs.coordinates import GEOGRAPHIC, LOCAL, Pair, locate, metres_from_nearby
from channel_oracle.inputs.large_file import InputFile
from channel_oracle.inputs.site import Site
from channel_oracle.inputs.track_formats import Points, read_points
from channel_oracle.inputs.user_names import UserNames
from common.arrays import Floats, Ints
from common.errors import InputError
from common.limits import MAX_USERS


@dataclass(frozen=True, eq=False)
class Track:
    """One user's path. It moves in straight lines between the points, and two points at one time are a jump.

    The user is present from `first_s` to `last_s`. Before the first point and after the last, it stands still.
    """

    name: str
    user: int  # its id
    is_added: bool  # whether the user exists only because of this track
    time_s: Floats  # [point], never decreasing
    position_m: Floats  # [point, 2]
    first_s: float
    last_s: float


@dataclass(frozen=True, eq=False)
class TrackFile:
    tracks: tuple[Track, ...]  # in the order of their users' ids
    uses_origin: bool  # whether `cell.origin` placed the BS among the tracks
    numbered: frozenset[int]  # the users that the file gives by number
    warnings: tuple[str, ...]


def read_tracks(file: InputFile, names: tuple[str, ...], origin: Pair | None, site: Site | None) -> TrackFile:
    """The tracks for a cell whose users have these names, by id. `origin` is `cell.origin`. Raises InputError."""
    problems = Problems(file.name)
    points = read_points(file, origin, problems)
    if len(points.names) > MAX_USERS:
        problems.refuse(f"the file has more than the limit of {MAX_USERS} users")
    bs, uses_origin = _place_of_bs(points, origin, site)
    if bs is None and points.format != "csv" and points.coordinates is LOCAL:
        problems.warnings.append(
            "the BS stands at x = 0, y = 0 of this file, which is often a corner of the map; "
            "cell.origin = [x, y] places it, unless it already places the BS in a site with other coordinates"
        )
    position_m = locate(points.position, points.coordinates, bs, points.lines, problems, metres_from_nearby)
    known = UserNames(names)
    users = _users_of(points, known, len(names), problems)
    problems.raise_any()

    order = np.lexsort((points.time_s, users[points.track]))
    tracks = []
    for rows in np.split(order, np.flatnonzero(np.diff(users[points.track[order]])) + 1):
        track, time_s = points.track[rows[0]], points.time_s[rows]
        is_added = bool(users[track] >= len(names))
        comes_and_goes = is_added and points.format != "ns-2"  # an ns-2 node exists for the whole run
        tracks.append(
            Track(
                name=points.names[track],
                user=int(users[track]),
                is_added=is_added,
                time_s=time_s,
                position_m=position_m[rows],
                first_s=float(time_s[0]) if comes_and_goes else 0.0,
                last_s=float(time_s[-1]) if comes_and_goes else math.inf,
            )
        )
    if points.format == "csv" and (brief := [quoted(track.name) for track in tracks if track.first_s == track.last_s]):
        problems.warnings.append(
            f"the file gives only one time for {listed(brief)}. Such a user is added for one frame at most; "
            "if another user was meant, check the spelling"
        )
    return TrackFile(tuple(tracks), uses_origin, frozenset(known.found_by_number), tuple(problems.warnings))


def _place_of_bs(points: Points, origin: Pair | None, site: Site | None) -> tuple[Pair | None, bool]:
    """The BS's place in the coordinates of the tracks, and whether that is `cell.origin`."""
    if site and site.has_bs_row:
        if site.coordinates is points.coordinates and (points.format == "csv" or origin is None):
            return site.origin, False
    elif site and points.coordinates is LOCAL and site.coordinates is not LOCAL:
        # The origin is in the site's coordinates. A simulator's metres may be those of the site's map grid.
        is_same_grid = points.format != "csv" and site.coordinates is not GEOGRAPHIC
        return (origin, True) if is_same_grid else (None, False)
    return origin, origin is not None


def _users_of(points: Points, known: UserNames, existing: int, problems: Problems) -> Ints:
    """The user of each track. A simulator's ids are names, and only a CSV file can give a user by its number."""
    users: list[int] = []
    added: list[str] = []
    for name in points.names:
        try:
            user = known.named(name)
        except InputError as error:
            problems.add(str(error))
            continue
        if user is None and points.format == "csv":
            user = known.numbered(name)
        if user is None:
            user = existing + len(added)
            added.append(name)
        users.append(user)
    if known.found_by_number and (numbers := [name for name in added if name.isdigit()]):
        problems.warnings.append(
            f"numbers up to {existing - 1} move users that the cell already has, but {listed(numbers)} add new ones"
        )
    return np.array(users, np.int64)
