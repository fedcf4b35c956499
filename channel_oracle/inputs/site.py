"""The site file: where the user's own mobiles and relays stand, and what is known of their links."""

import math
from dataclasses import dataclass

import numpy as np

from channel_oracle.inputs.columns import Column, Problems, listed, quoted
from channel_oracle.inputs.coordinates import (
    ALL_COORDINATES,
    GEOGRAPHIC,
    LOCAL,
    PROJECTED,
    Coordinates,
    Pair,
    could_be_degrees,
    locate,
    look_like_degrees,
    look_projected,
)
from channel_oracle.inputs.header import Header, find_header, is_slip
from channel_oracle.inputs.site_hints import hints_from_header, hints_from_rows, role_named, telling_columns
from channel_oracle.inputs.table import Table, read_table
from common.arrays import Bools, Floats
from common.errors import InputError
from common.limits import MAX_PRIORITY, MAX_RATE_KBPS, MAX_RELAYS, MAX_USERS, MIN_PRIORITY
from common.system.text import Source

TRAFFIC_MODELS = ("saturated", "poisson", "constant", "bursty")
_SUM_ROW_NAMES = ("total", "totals", "grand total", "sum")
_POSITIONS = "x_m and y_m (metres from the BS), or lat and lon, or easting and northing"
_GAPS = dict.fromkeys(("nan", "na", "n/a", "#n/a", "null", "none", "-"), math.nan)
_ROLE = Column("role", str, required=False, lenient=True)
_MOST_ROWS = MAX_USERS + MAX_RELAYS + 1
_IMPLAUSIBLE_GAIN_DB = -50.0  # so far below the cell's rim that nothing gets through


@dataclass(frozen=True)
class Link:
    """What the file says of one link: at most one of l in dB, and the path loss with its shadowing."""

    gain_db: float | None = None
    path_loss_db: float | None = None

    @property
    def is_given(self) -> bool:
        return self != Link()


@dataclass(frozen=True)
class SiteUser:
    """One mobile, with the BS at the origin. What the file leaves out is None, or an empty name.

    `link` comes from its cluster's station. `bs_link` comes from the BS, which is the same link in cluster 0.
    """

    name: str
    x_m: float
    y_m: float
    cluster: int | None
    priority: float | None
    traffic: str | None = None
    rate_kbps: float | None = None
    link: Link = Link()
    bs_link: Link = Link()


@dataclass(frozen=True)
class SiteRelay:
    x_m: float
    y_m: float
    link: Link


@dataclass(frozen=True)
class Site:
    """Users and relays are in file order. `origin` is the BS's place in the file's coordinates, if it was given."""

    users: tuple[SiteUser, ...]
    relays: tuple[SiteRelay, ...]
    coordinates: Coordinates
    origin: Pair | None
    has_bs_row: bool
    warnings: tuple[str, ...]


def _details(relays: int, *, lenient: bool) -> list[Column]:
    """The columns besides the position."""

    def measure(name: str, low: float, high: float, meaning: str, *synonyms: str) -> Column:
        return Column(
            name, float, low, high, required=False, meaning=meaning, synonyms=synonyms, words=_GAPS, lenient=lenient
        )

    gain, loss = "in dB above the gain at the cell's rim", "in dB, and positive"
    return [
        Column("name", str, required=False),
        Column("cluster", int, 0, relays, required=False, note=f"cell.relays is {relays}", synonyms=("relay", "rs")),
        Column("priority", float, MIN_PRIORITY, MAX_PRIORITY, required=False, synonyms=("weight", "qos")),
        _ROLE,
        Column("traffic", str, required=False, synonyms=("trafficmodel",), lenient=True),
        measure("rate_kbps", 0, MAX_RATE_KBPS, "in kbit/s", "rate", "kbps", "bitrate"),
        measure("gain_db", -300, 300, gain, "gain"),
        measure("path_loss_db", 0, 400, loss, "pathloss", "pl", "pldb", "loss", "lossdb"),
        measure("bs_gain_db", -300, 300, gain),
        measure("bs_path_loss_db", 0, 400, loss),
    ]


def _find_header(source: Source, problems: Problems) -> Header:
    positions = [column for coordinates in ALL_COORDINATES for column in coordinates.columns]
    return find_header(source, [*positions, *_details(0, lenient=True)], problems, _POSITIONS)


def count_relays(source: Source) -> int:
    """The file's relay rows, which must be known before its clusters can be checked. `read_site` names any faults."""
    unheard = Problems(source.name)
    try:
        header = _find_header(source, unheard)
        if not header.places(_ROLE):
            return 0
        columns = [*_coordinates_of(header, None).columns, *_details(0, lenient=True)]
        roles = read_table(source, columns, unheard, _MOST_ROWS, header).texts["role"]
    except InputError:
        return 0
    return min([*map(role_named, roles)].count("relay"), MAX_RELAYS)


def read_site(source: Source, relays: int, origin: Pair | None = None) -> Site:
    """The site, for a cell of so many relays. Raises InputError with all of the file's problems."""
    problems = Problems(source.name)
    header = _find_header(source, problems)
    coordinates = _coordinates_of(header, origin)
    if not any(map(header.places, coordinates.columns)):
        _explain_positions(source, header, problems)
    # A file in x_m and y_m may be older than the columns for roles, traffic and gains, and have its own use for them.
    lenient = coordinates is LOCAL
    columns = [*coordinates.columns, *_details(relays, lenient=lenient)]
    others = header.others(columns)
    problems.warnings += hints_from_header(others, [column for column in columns if not header.places(column)])
    most_rows = _MOST_ROWS if header.places(_ROLE) else MAX_USERS
    table = read_table(source, columns + telling_columns(others), problems, most_rows, header)
    if table.texts["name"][-1].casefold() in _SUM_ROW_NAMES:
        problems.add("this looks like a row of sums; remove it, or rename the user", int(table.lines[-1]))
    is_bs, is_relay = _stations(table, problems, lenient=lenient)
    is_user = ~is_bs & ~is_relay
    models = _traffic_models(table, is_user, problems)
    points = np.stack([table.numbers[column.name] for column in coordinates.columns], axis=1)
    if np.isnan(points).any():
        raise problems.error()
    if is_bs.any():
        origin = tuple(points[is_bs][0].tolist())
    position_m = locate(points, coordinates, origin, table.lines, problems).tolist()
    problems.raise_any()

    problems.warnings += hints_from_rows(table, is_user)
    links, bs_links = _links(table, "", ~is_bs, problems), _links(table, "bs_", is_user, problems)
    names = table.texts["name"]
    clusters, priorities, rates = (_given(table.numbers[name]) for name in ("cluster", "priority", "rate_kbps"))
    users = tuple(
        SiteUser(
            names[row],
            position_m[row][0],
            position_m[row][1],
            None if (cluster := clusters[row]) is None else int(cluster),
            priorities[row],
            models[row],
            rates[row],
            links[row],
            bs_links[row],
        )
        for row in np.flatnonzero(is_user)
    )
    stations = tuple(SiteRelay(position_m[row][0], position_m[row][1], links[row]) for row in np.flatnonzero(is_relay))
    return Site(users, stations, coordinates, origin, bool(is_bs.any()), tuple(problems.warnings))


def _given(numbers: Floats) -> list[float | None]:
    return [None if math.isnan(number) else number for number in numbers.tolist()]


def _coordinates_of(header: Header, origin: Pair | None) -> Coordinates:
    """Those that the header has most of. Of degrees and projected metres both, the origin's are taken."""
    preferred = (LOCAL, PROJECTED, GEOGRAPHIC) if origin and not could_be_degrees(origin) else ALL_COORDINATES
    return max(preferred, key=lambda coordinates: sum(bool(header.places(column)) for column in coordinates.columns))


def _explain_positions(source: Source, header: Header, problems: Problems) -> None:
    """Refuse a file without position columns. A GIS exports any coordinates as X and Y, so their values are judged."""
    axes = [Column("x", float), Column("y", float)]
    advice = f"name the position's columns {_POSITIONS}"
    if all(map(header.places, axes)):
        numbers = read_table(source, axes, Problems(source.name), _MOST_ROWS, header).numbers
        points = np.stack([numbers["x"], numbers["y"]], axis=1)
        points = points[~np.isnan(points).any(axis=1)]
        if len(points) and look_like_degrees(points):
            advice = f"they look like degrees, so name them lon and lat. Then {GEOGRAPHIC.how_to_give_origin}"
        elif len(points) and look_projected(points):
            advice = f"they look projected, so name them {PROJECTED}. Then {PROJECTED.how_to_give_origin}"
        else:
            advice = f"did you mean {LOCAL} (in metres from the BS)? Otherwise name them lon and lat, or {PROJECTED}"
        problems.add(f"the columns X and Y have no unit; {advice}", header.line)
    else:
        found = listed([quoted(cell) for cell in header.cells if cell.strip()])
        problems.add(f"the header has {found}, but no position; {advice}", header.line)
    raise problems.error()


def _stations(table: Table, problems: Problems, *, lenient: bool) -> tuple[Bools, Bools]:
    """Which rows are the BS, and which are relays."""
    cells, lines = table.texts["role"], table.lines
    roles = np.array([role_named(cell) or "" for cell in cells])
    is_bs, is_relay = roles == "bs", roles == "relay"
    users = np.count_nonzero(~is_bs & ~is_relay)

    def unknown(row: int) -> str:
        return f"role is {quoted(cells[row])}, not bs, relay or user"

    if lenient or users == len(roles):
        problems.warn_rows(roles == "", lines, unknown, "The row is read as a user")
    else:
        problems.add_rows(roles == "", lines, unknown)
    problems.add_rows(
        is_bs & (is_bs.cumsum() > 1), lines, lambda _: f"a cell has one BS, and line {lines[is_bs][0]} gives it"
    )
    number, cluster = is_relay.cumsum(), table.numbers["cluster"]
    problems.add_rows(
        is_relay & (cluster > 0) & (cluster != number),
        lines,
        lambda row: f"cluster is {cluster[row]:g}, but relays are numbered in order, and this is relay {number[row]}",
    )
    if number[-1] > MAX_RELAYS:
        problems.add(f"the file has {number[-1]} relays, which is past the limit of {MAX_RELAYS}")
    if not 1 <= users <= MAX_USERS:
        problems.add(f"the file has {users} users: wanted 1 to {MAX_USERS}")
    return is_bs, is_relay


def _traffic_models(table: Table, is_user: Bools, problems: Problems) -> list[str | None]:
    """Each row's model. A misspelt one is refused, but a column with other words is about something else."""
    cells = table.texts["traffic"]
    models = [None if cell.casefold() in ("", *_GAPS) else cell.casefold() for cell in cells]
    unknown = is_user & np.array([model not in (None, *TRAFFIC_MODELS) for model in models])

    def cause(row: int) -> str:
        return f"traffic is {quoted(cells[row])}, not {', '.join(TRAFFIC_MODELS[:-1])} or {TRAFFIC_MODELS[-1]}"

    if all(any(is_slip(cells[row], model) for model in TRAFFIC_MODELS) for row in np.flatnonzero(unknown)):
        problems.add_rows(unknown, table.lines, cause)
        return models
    problems.warn_rows(unknown, table.lines, cause, "The whole column is ignored")
    return [None] * len(cells)


def _links(table: Table, prefix: str, has_link: Bools, problems: Problems) -> list[Link]:
    gain, loss = f"{prefix}gain_db", f"{prefix}path_loss_db"
    gain_db, loss_db = table.numbers[gain], table.numbers[loss]
    has_gain, has_loss = ~np.isnan(gain_db), ~np.isnan(loss_db)
    problems.warn_rows(
        has_link & has_gain & has_loss, table.lines, lambda _: f"both {gain} and {loss} are given", f"{gain} is used"
    )
    problems.warn_rows(
        ~has_link & (has_gain | has_loss),
        table.lines,
        lambda row: f"a station's row has no use for {gain if has_gain[row] else loss}",
        "It is ignored",
    )
    if (used := gain_db[has_link & has_gain]).size and np.median(used) < _IMPLAUSIBLE_GAIN_DB:
        problems.warnings.append(
            f"{gain} is typically {np.median(used):.0f}, but it counts from the gain at the cell's rim, where it is 0; "
            f"for a channel's absolute gain, change its sign and name the column {loss}"
        )
    return list(map(Link, _given(gain_db), _given(np.where(has_gain, np.nan, loss_db))))
