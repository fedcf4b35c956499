"""A validated scenario: its tables, and the bytes of the files that they name."""

import functools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from channel_oracle.inputs.arrays import MAX_ARRAY_BYTES
from channel_oracle.inputs.arrivals import Arrivals, read_arrivals
from channel_oracle.inputs.captures import without_payloads
from channel_oracle.inputs.fading import Fading, check_fading
from channel_oracle.inputs.large_file import InputFile, LargeFile, read_file
from channel_oracle.inputs.occupancy import Occupancy, read_occupancy
from channel_oracle.inputs.site import Site, SitePrimary, SiteUser, count_relays, read_site
from channel_oracle.inputs.tracks import Track, TrackFile, read_tracks
from channel_oracle.inputs.user_names import UserNames
from channel_oracle.scenario.contradictions import Contradiction, about_cell, about_outages, about_primaries, samples_of
from channel_oracle.scenario.keys import KEYS, find_key
from channel_oracle.scenario.options import MAX_OPTIONS, OPTIONS_KEY, option_named_by
from channel_oracle.scenario.tables import (
    TABLES,
    Cell,
    Control,
    Faults,
    Mobility,
    Primary,
    Radio,
    Run,
    Scheduler,
    Traffic,
)
from common.arrays import Floats, Ints
from common.errors import InputError
from common.limits import (
    MAX_CAPTURE_BYTES,
    MAX_LINK_SUBCHANNELS,
    MAX_OCCUPANCY_BYTES,
    MAX_SITE_BYTES,
    MAX_TRACK_BYTES,
    MAX_USERS,
)
from common.system.text import Source

FILE_KEYS = {
    "cell.users": MAX_SITE_BYTES,
    "radio.fading": MAX_ARRAY_BYTES,
    "primary.occupancy": MAX_OCCUPANCY_BYTES,
    "traffic.arrivals": MAX_CAPTURE_BYTES,
    "mobility.trace": MAX_TRACK_BYTES,
}

_read_site = functools.lru_cache(maxsize=8)(read_site)
_count_relays = functools.lru_cache(maxsize=8)(count_relays)
_read_occupancy = functools.lru_cache(maxsize=4)(read_occupancy)
_read_arrivals = functools.lru_cache(maxsize=4)(read_arrivals)
_read_tracks = functools.lru_cache(maxsize=4)(read_tracks)
_check_fading = functools.lru_cache(maxsize=4)(check_fading)


@dataclass(frozen=True)
class Scenario:
    """Everything that determines a run. `Scenario()` is the paper's cell; `replace` changes keys.

    Values are read as `scenario.cell.relays`. A scenario carries the contents of its input files,
    so it runs the same after they have moved and on another machine. Of a file over 64 MiB, it keeps only the path.
    """

    run: Run = field(default=Run(), init=False)
    cell: Cell = field(default=Cell(), init=False)
    radio: Radio = field(default=Radio(), init=False)
    primary: Primary = field(default=Primary(), init=False)
    traffic: Traffic = field(default=Traffic(), init=False)
    mobility: Mobility = field(default=Mobility(), init=False)
    scheduler: Scheduler = field(default=Scheduler(), init=False)
    control: Control = field(default=Control(), init=False)
    faults: Faults = field(default=Faults(), init=False)
    _files: tuple[tuple[str, InputFile], ...] = field(default=(), init=False, repr=False)
    _relays_asked: int | None = field(default=None, init=False, repr=False, compare=False)

    def replace(self, changes: Mapping[str, object]) -> "Scenario":
        """A copy with these dotted keys changed, as in `{"cell.relays": 3}`. None unsets an optional key."""
        return build_scenario(self, [Setting(name, value) for name, value in changes.items()])

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """The tables as plain data, with unset keys left out."""
        plain = {name: msgspec.json.decode(msgspec.json.encode(getattr(self, name), enc_hook=dict)) for name in TABLES}
        return {name: {k: v for k, v in table.items() if v not in (None, {})} for name, table in plain.items()}


@dataclass(frozen=True)
class Setting:
    """One key as the user gave it. `where` starts its messages, and a path in it is relative to `folder`."""

    name: str
    value: object
    where: str = ""
    folder: Path = Path()


def value_of(scenario: Scenario, name: str) -> Any:
    """The value of a key, as plain data if it is the table of options."""
    if (option := option_named_by(name)) is not None:
        return scenario.scheduler.options.get(option)
    table, _, key = name.partition(".")
    return dict(scenario.scheduler.options) if name == OPTIONS_KEY else getattr(getattr(scenario, table), key)


def files_of(scenario: Scenario) -> dict[str, InputFile]:
    return dict(scenario._files)  # noqa: SLF001 (private only to users of the API)


def _table_of(scenario: Scenario, key: str) -> Source | None:
    source = files_of(scenario).get(key)
    assert not isinstance(source, LargeFile), "every table's limit is within what a scenario carries"
    return source


def site_of(scenario: Scenario) -> Site | None:
    source = _table_of(scenario, "cell.users")
    return _read_site(source, scenario.cell.relays, scenario.cell.origin) if source else None


def relay_rows_of(scenario: Scenario) -> int:
    """The number of relay rows in the site. If there are any, this number replaces `cell.relays`."""
    source = _table_of(scenario, "cell.users")
    return _count_relays(source) if source else 0


def relays_asked_of(scenario: Scenario) -> int | None:
    """The setting of `cell.relays` that the site's relay rows replaced, if there was one."""
    return scenario._relays_asked  # noqa: SLF001


def occupancy_of(scenario: Scenario) -> Occupancy | None:
    source = _table_of(scenario, "primary.occupancy")
    return _read_occupancy(source, scenario.cell.relays + 1, scenario.cell.subchannels) if source else None


def arrivals_of(scenario: Scenario) -> Arrivals | None:
    if (source := _table_of(scenario, "traffic.arrivals")) is None:
        return None
    traffic = scenario.traffic
    return _read_arrivals(source, tuple(user_names_of(scenario)), traffic.arrivals_user, traffic.arrivals_to)


def fading_of(scenario: Scenario) -> Fading | None:
    file, cell = files_of(scenario).get("radio.fading"), scenario.cell
    return _check_fading(file, cell.subchannels, cell.relays, users_in(scenario)) if file else None


def primaries_of(scenario: Scenario) -> tuple[SitePrimary, ...]:
    """The located primary users. If there are none, each cluster has the paper's random primary users."""
    site = site_of(scenario)
    return site.primaries if site else ()


def sensing_samples(scenario: Scenario) -> float:
    """u, the number of samples that an energy detector takes on one subchannel in one frame."""
    return samples_of(scenario.primary, scenario.radio, scenario.cell)


def relay_positions_m(scenario: Scenario) -> Floats:
    """The relays' positions as [relay, 2]: those of the site, or else a ring around the BS."""
    cell, site = scenario.cell, site_of(scenario)
    if site and site.relays:
        return np.array([(relay.x_m, relay.y_m) for relay in site.relays])
    angle = 2 * np.pi * np.arange(cell.relays) / max(cell.relays, 1)
    return np.stack([cell.relay_distance_m * np.cos(angle), cell.relay_distance_m * np.sin(angle)], axis=1)


def site_users_of(scenario: Scenario) -> tuple[list[SiteUser], Ints]:
    """The site's users in the order of their ids, and their clusters. Ids are given cluster by cluster.

    Unless the site gives its cluster, a user within the inner radius is direct, and any other joins the nearest relay.
    """
    site, relays_m = site_of(scenario), relay_positions_m(scenario)
    if site is None or not site.users:
        return [], np.zeros(0, np.int64)
    position_m = np.array([(user.x_m, user.y_m) for user in site.users], float)
    cluster = np.zeros(len(site.users), np.int64)
    if len(relays_m):
        nearest = 1 + np.linalg.norm(position_m[:, None] - relays_m, axis=2).argmin(axis=1)
        cluster = np.where(np.hypot(*position_m.T) <= scenario.cell.inner_radius_m, 0, nearest)
    cluster = np.array(
        [own if user.cluster is None else user.cluster for user, own in zip(site.users, cluster, strict=True)]
    )
    order = np.argsort(cluster, kind="stable")
    return [site.users[index] for index in order], cluster[order]


def track_file_of(scenario: Scenario) -> TrackFile | None:
    if (file := files_of(scenario).get("mobility.trace")) is None:
        return None
    return _read_tracks(file, _fixed_names(scenario), scenario.cell.origin, site_of(scenario))


def tracks_of(scenario: Scenario) -> tuple[Track, ...]:
    """The tracks of `mobility.trace`, in the order of their users' ids."""
    file = track_file_of(scenario)
    return file.tracks if file else ()


def moves(scenario: Scenario) -> bool:
    """Whether the scenario has movement, by a model or by a file of tracks."""
    return scenario.mobility.model != "still" or scenario.mobility.trace is not None


def _fixed_names(scenario: Scenario) -> tuple[str, ...]:
    names = tuple(user.name for user in site_users_of(scenario)[0])
    return names or ("",) * min(fixed_users_in(scenario), MAX_USERS)


def user_names_of(scenario: Scenario) -> list[str]:
    """Each user's name, by id. A user without a name has an empty one."""
    return [*_fixed_names(scenario), *(track.name for track in tracks_of(scenario) if track.is_added)]


def find_user(scenario: Scenario, user: int | str) -> int:
    """The id of the user with this name or number. Raises InputError."""
    return UserNames(user_names_of(scenario)).find(user)


def users_in(scenario: Scenario) -> int:
    """The number of users, including those that the tracks add."""
    return fixed_users_in(scenario) + sum(track.is_added for track in tracks_of(scenario))


def fixed_users_in(scenario: Scenario) -> int:
    """The number of users that the site or the random drop places. Users that the tracks add have the next ids."""
    site, cell = site_of(scenario), scenario.cell
    return len(site.users) if site else cell.direct_users + cell.relays * cell.users_per_relay


def activities_of(scenario: Scenario) -> list[float]:
    """The prior probability of an active primary user, by cluster."""
    primary = scenario.primary
    outer = primary.activity if primary.relay_activity is None else primary.relay_activity
    return [primary.activity] + [outer] * scenario.cell.relays


def build_scenario(
    base: Scenario, settings: Iterable[Setting], check_scheme: Callable[[str], object] | None = None
) -> Scenario:
    """Apply the settings in order. Raises one InputError that lists every problem found."""
    values: dict[str, Any] = {}
    files = files_of(base)
    problems: list[str] = []
    origins: dict[str, Setting] = {}
    for setting in settings:
        try:
            name = find_key(setting.name).name
            origins.pop(name, None)  # keeps the order, which matters between the table of options and one option
            origins[name] = setting
        except InputError as error:
            problems.append(f"{setting.where}{error}")
    wrong = set()
    for name, setting in origins.items():
        try:
            if name in FILE_KEYS and isinstance(setting.value, InputFile):  # read already, perhaps on another machine
                values[name], files[name] = setting.value.name, setting.value
                continue
            given = os.fspath(setting.value) if isinstance(setting.value, os.PathLike) else setting.value
            values[name] = KEYS[name].convert(given)
            if name in FILE_KEYS:
                files.pop(name, None)
                if values[name] is not None:
                    files[name] = read_input(name, values[name], setting.folder)
            elif name == "scheduler.scheme" and check_scheme:
                check_scheme(values[name])
        except InputError as error:
            about = f"{name}: " if name in FILE_KEYS and not str(error).startswith(name) else ""
            problems.append(f"{setting.where}{about}{error}")
            wrong.add(name)

    scenario = Scenario()
    vars(scenario).update(vars(base))
    for name, value in values.items():
        table, _, key = name.partition(".")
        if (option := option_named_by(name)) is not None:
            key, value = "options", scenario.scheduler.options.with_value(option, value)
        vars(scenario)[table] = msgspec.structs.replace(getattr(scenario, table), **{key: value})
        if len(scenario.scheduler.options) > MAX_OPTIONS:
            raise InputError(*problems, f"{origins[name].where}{OPTIONS_KEY} has more than {MAX_OPTIONS} options.")
    vars(scenario)["_files"] = tuple(sorted(files.items()))
    if {"cell.relays", "cell.users"} & values.keys():
        relays = relay_rows_of(scenario) or scenario.cell.relays
        vars(scenario)["_relays_asked"] = None if values.get("cell.relays") == relays else values.get("cell.relays")
        vars(scenario)["cell"] = msgspec.structs.replace(scenario.cell, relays=relays)
    for names, problem in _contradictions(scenario):
        if not wrong.intersection(names):  # otherwise the check used a default, as the given value was invalid
            problems.append(next((origins[name].where for name in names if name in origins), "") + problem)
    if problems:
        raise InputError(*problems)
    return scenario


def read_input(key: str, name: str, folder: Path = Path()) -> InputFile:
    """The file that one of FILE_KEYS names."""
    file = read_file(_locate(folder, name), FILE_KEYS[key])
    return without_payloads(file) if key == "traffic.arrivals" else file


def _locate(folder: Path, name: str) -> Path:
    path = folder / os.path.expanduser(name)  # noqa: PTH111 (Path's own raises on an unknown user)
    return path if os.path.lexists(path) else folder / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111


# The keys that `_contradictions` reads. A large sweep checks every other key alone, and not in each combination.
INTERDEPENDENT_KEYS = {
    *(name for name in KEYS if name.startswith("cell.")),
    *FILE_KEYS,
    *("faults.outages", "mobility.model", "primary.sensing_ms", "radio.bandwidth_mhz", "run.frame_ms"),
    *("radio.csit_delay_frames", "traffic.arrivals_to", "traffic.arrivals_user"),
}


def _contradictions(scenario: Scenario) -> Iterator[Contradiction]:
    """Each problem that depends on several keys, or on the contents of a file."""
    cell = scenario.cell
    yield from about_cell(cell, site_places_relays=relay_rows_of(scenario) > 0)
    yield from about_outages(scenario.faults, cell)
    if scenario.radio.fading and moves(scenario):
        yield (
            ("radio.fading", "mobility.model", "mobility.trace"),
            "radio.fading cannot be used with moving users, because the links of a fading file are fixed.",
        )
    if scenario.radio.fading and scenario.radio.csit_delay_frames:
        yield (
            ("radio.csit_delay_frames", "radio.fading"),
            "radio.csit_delay_frames cannot be used with radio.fading, whose correlation in time is unknown.",
        )
    if unreadable := _problems_of(users_in, scenario, "cell.relays", "cell.origin"):
        yield from unreadable
    else:
        if primaries := primaries_of(scenario):
            yield from about_primaries(primaries, scenario.primary, scenario.radio, cell, scenario.run)
        yield from _about_users(scenario)
    yield from _problems_of(occupancy_of, scenario, "cell.relays", "cell.subchannels")


def _about_users(scenario: Scenario) -> Iterator[Contradiction]:
    """Check the number of users and, if it is allowed, the files that refer to them."""
    cell, users = scenario.cell, users_in(scenario)
    counted = ("cell.users", "cell.direct_users", "cell.users_per_relay", "cell.relays", "mobility.trace")
    made_of = "the rows of cell.users" if cell.users else "cell.direct_users + cell.relays x cell.users_per_relay"
    made_of += ", and those that mobility.trace adds" * bool(scenario.mobility.trace)
    if not 1 <= users <= MAX_USERS:
        yield counted, f"the cell has {users} users ({made_of}): wanted 1 to {MAX_USERS}."
    elif (users + cell.relays) * cell.subchannels > MAX_LINK_SUBCHANNELS:
        size = f"{users} users and {cell.relays} relays, times cell.subchannels = {cell.subchannels},"
        yield (*counted, "cell.subchannels"), f"{size} is past the limit of {MAX_LINK_SUBCHANNELS}."
    else:
        yield from _problems_of(arrivals_of, scenario, *counted, "traffic.arrivals_user", "traffic.arrivals_to")
        yield from _problems_of(fading_of, scenario, *counted, "cell.subchannels")


def _problems_of(read: Callable[[Scenario], object], scenario: Scenario, *keys: str) -> list[Contradiction]:
    """The problems of a file, whose reading depends on these keys."""
    try:
        read(scenario)
    except InputError as error:
        return [(keys, problem) for problem in error.problems]
    return []
