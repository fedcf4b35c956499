"""The site file: the positions of users, stations and primary users, and what is known about their links."""

import math
from dataclasses import dataclass, replace

import numpy as np

from channel_oracle.inputs.columns import Column, Problems, lines_named, quoted
from channel_oracle.inputs.coordinates import LOCAL, Coordinates, Pair, locate
from channel_oracle.inputs.header import Header, about_unused_columns, find_header, is_misspelling
from channel_oracle.inputs.positions import POSITION_COLUMNS, POSITIONS, find_positions
from channel_oracle.inputs.site_hints import columns_for_hints, hints_from_rows, role_named, without_results
from channel_oracle.inputs.table import Table, read_table
from common.arrays import Bools, Floats
from common.errors import InputError
from common.limits import (
    MAX_PRIMARIES,
    MAX_PRIORITY,
    MAX_RATE_KBPS,
    MAX_RELAYS,
    MAX_SUBCHANNELS,
    MAX_USERS,
    MIN_PRIORITY,
)
from common.system.text import Source

TRAFFIC_MODELS = ("saturated", "poisson", "constant", "bursty")
_SUM_ROW_NAMES = ("total", "totals", "grand total", "sum")
_GAPS = dict.fromkeys(("nan", "na", "n/a", "#n/a", "null", "none", "-"), math.nan)
_ROLE = Column("role", str, required=False, lenient=True)
_PRIMARY_COLUMNS = (
    Column(
        "power_dbm",
        float,
        -150,
        150,
        required=False,
        meaning="in dBm on each subchannel",
        synonyms=("power", "dbm", "txpower", "txpowerdbm", "eirp", "eirpdbm"),
        words=_GAPS,
    ),
    Column(
        "subchannel",
        int,
        0,
        MAX_SUBCHANNELS - 1,
        required=False,
        synonyms=("channel",),
        words=_GAPS | {"all": math.nan},
    ),
    Column(
        "activity", float, 0, 1, required=False, meaning="a probability", synonyms=("duty", "dutycycle"), words=_GAPS
    ),
)
_MOST_ROWS = MAX_USERS + MAX_RELAYS + MAX_PRIMARIES + 1
_IMPLAUSIBLE_GAIN_DB = -50.0  # so far below the gain at the cell's edge that no packet arrives


class EarlierSiteFile(Source):
    """A site among the results of release 0.1 or 0.2. It had no primary users, and each angle had a single column."""


@dataclass(frozen=True)
class Link:
    """What the file gives for one link: its long-term gain l in dB, or its path loss with shadowing, or neither."""

    gain_db: float | None = None
    path_loss_db: float | None = None

    @property
    def is_given(self) -> bool:
        return self != Link()


@dataclass(frozen=True)
class SiteUser:
    """One user, with the BS at the origin. What the file leaves out is None, or an empty name.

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
class SitePrimary:
    """A located primary user. It transmits `power_dbm` on each subchannel that it holds."""

    name: str
    x_m: float
    y_m: float
    power_dbm: float
    subchannel: int | None  # None means all subchannels at once
    activity: float | None  # None means `primary.activity`


@dataclass(frozen=True)
class Site:
    """Rows of each kind are in file order. `origin` is the BS's place in the file's coordinates, if it was given."""

    users: tuple[SiteUser, ...]
    relays: tuple[SiteRelay, ...]
    primaries: tuple[SitePrimary, ...]
    coordinates: Coordinates
    origin: Pair | None
    has_bs_row: bool
    warnings: tuple[str, ...]


def _details(relays: int, *, lenient: bool) -> list[Column]:
    """The columns other than the position."""

    def measure(name: str, low: float, high: float, meaning: str, *synonyms: str) -> Column:
        return Column(
            name, float, low, high, required=False, meaning=meaning, synonyms=synonyms, words=_GAPS, lenient=lenient
        )

    gain, loss = "in dB above the gain at the cell's edge", "in dB, and positive"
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
    return find_header(source, [*POSITION_COLUMNS, *_details(0, lenient=True)], problems, POSITIONS)


def count_relays(source: Source) -> int:
    """The number of relay rows, which must be known before the file's clusters can be checked."""
    return min(_roles_in(source).count("relay"), MAX_RELAYS)


def _roles_in(source: Source) -> list[str]:
    """The role of each row. A faulty file gives an empty list here, and `read_site` reports its faults."""
    ignored = Problems(source.name)
    try:
        header = _find_header(source, ignored)
        if not header.places(_ROLE):
            return []
        columns = [*find_positions(source, header, None, ignored).coordinates.columns, *_details(0, lenient=True)]
        roles = read_table(source, columns, ignored, _MOST_ROWS, header).texts["role"]
    except InputError:
        return []
    return _roles_named(source, roles)


def _roles_named(source: Source, cells: list[str]) -> list[str]:
    """The role that each cell names, or an empty string for an unknown word."""
    unknown = (None, "primary") if isinstance(source, EarlierSiteFile) else (None,)
    return ["" if (role := role_named(cell)) in unknown else str(role) for cell in cells]


def read_site(source: Source, relays: int, origin: Pair | None = None) -> Site:
    """The site, for a cell of so many relays. Raises InputError with all of the file's problems."""
    problems = Problems(source.name)
    positions = find_positions(source, _find_header(source, problems), origin, problems)
    if isinstance(source, EarlierSiteFile):
        positions = replace(positions, hemispheres={}, other_numbers=False)
    header, coordinates = positions.header, positions.coordinates
    # A file in x_m and y_m may date from release 0.1, and use headings such as role or traffic for something else.
    lenient = coordinates is LOCAL
    columns = [*positions.columns, *_details(relays, lenient=lenient)]
    columns += _PRIMARY_COLUMNS if "primary" in _roles_in(source) else ()
    others = header.others(columns)
    problems.warnings += about_unused_columns(without_results(others), [c for c in columns if not header.places(c)])
    most_rows = _MOST_ROWS if header.places(_ROLE) else MAX_USERS
    table = read_table(source, columns + columns_for_hints(others), problems, most_rows, header)
    if table.texts["name"][-1].casefold() in _SUM_ROW_NAMES:
        problems.add("this looks like a row of sums; remove it, or rename the user", int(table.lines[-1]))
    is_bs, is_relay, is_primary = _roles(source, table, problems, lenient=lenient)
    is_user = ~is_bs & ~is_relay & ~is_primary
    models = _traffic_models(table, is_user, problems)
    points = positions.points(table, problems)
    if is_bs.any():
        origin = tuple(points[is_bs][0].tolist())
    position_m = locate(points, coordinates, origin, table.lines, problems).tolist()
    problems.raise_any()
    primaries = _primaries(table, is_primary, position_m, problems) if is_primary.any() else ()

    problems.warnings += hints_from_rows(table, is_user)
    links, bs_links = _links(table, "", is_user | is_relay, problems), _links(table, "bs_", is_user, problems)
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
    return Site(users, stations, primaries, coordinates, origin, bool(is_bs.any()), tuple(problems.warnings))


def _given(numbers: Floats) -> list[float | None]:
    return [None if math.isnan(number) else number for number in numbers.tolist()]


def _primaries(
    table: Table, is_primary: Bools, position_m: list[list[float]], problems: Problems
) -> tuple[SitePrimary, ...]:
    power_dbm, subchannel, activity = (table.numbers[column.name] for column in _PRIMARY_COLUMNS)
    problems.add_rows(
        is_primary & np.isnan(power_dbm),
        table.lines,
        lambda _: "a primary user needs power_dbm, its power in dBm on each subchannel that it holds",
    )
    problems.raise_any()
    for column in _PRIMARY_COLUMNS:
        if (unused := table.lines[~is_primary & ~np.isnan(table.numbers[column.name])]).size:
            problems.warnings.append(
                f"{column.name} is ignored on {lines_named(unused.tolist())}, because only primary users have it"
            )
    subchannels, activities = _given(subchannel), _given(activity)
    return tuple(
        SitePrimary(
            name=table.texts["name"][row],
            x_m=position_m[row][0],
            y_m=position_m[row][1],
            power_dbm=float(power_dbm[row]),
            subchannel=None if (held := subchannels[row]) is None else int(held),
            activity=activities[row],
        )
        for row in np.flatnonzero(is_primary)
    )


def _roles(source: Source, table: Table, problems: Problems, *, lenient: bool) -> tuple[Bools, Bools, Bools]:
    """Which rows are the BS, which are relays, and which are primary users."""
    cells, lines = table.texts["role"], table.lines
    roles = np.array(_roles_named(source, cells))
    is_bs, is_relay, is_primary = roles == "bs", roles == "relay", roles == "primary"
    users = np.count_nonzero(~is_bs & ~is_relay & ~is_primary)

    def unknown(row: int) -> str:
        return f"role is {quoted(cells[row])}, not bs, relay, primary or user"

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
    if is_primary.sum() > MAX_PRIMARIES:
        problems.add(f"the file has {is_primary.sum()} primary users, which is past the limit of {MAX_PRIMARIES}")
    if users > MAX_USERS:
        problems.add(f"the file has {users} users, which is past the limit of {MAX_USERS}")
    return is_bs, is_relay, is_primary


def _traffic_models(table: Table, is_user: Bools, problems: Problems) -> list[str | None]:
    """Each row's traffic model. A misspelt model is refused, but a column with unrelated words is ignored."""
    cells = table.texts["traffic"]
    models = [None if cell.casefold() in ("", *_GAPS) else cell.casefold() for cell in cells]
    unknown = is_user & np.array([model not in (None, *TRAFFIC_MODELS) for model in models])

    def cause(row: int) -> str:
        return f"traffic is {quoted(cells[row])}, not {', '.join(TRAFFIC_MODELS[:-1])} or {TRAFFIC_MODELS[-1]}"

    if all(any(is_misspelling(cells[row], model) for model in TRAFFIC_MODELS) for row in np.flatnonzero(unknown)):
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
        lambda row: f"this kind of row has no use for {gain if has_gain[row] else loss}",
        "It is ignored",
    )
    if (used := gain_db[has_link & has_gain]).size and np.median(used) < _IMPLAUSIBLE_GAIN_DB:
        problems.warnings.append(
            f"{gain} is typically {np.median(used):.0f}, but it is relative to the gain at the cell's edge; "
            f"for a channel's absolute gain, change its sign and name the column {loss}"
        )
    return list(map(Link, _given(gain_db), _given(np.where(has_gain, np.nan, loss_db))))
