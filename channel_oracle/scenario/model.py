"""A validated scenario: its tables, and the bytes of the files that they name."""

import functools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from channel_oracle.inputs.arrays import MAX_ARRAY_BYTES
from channel_oracle.inputs.arrivals import Arrivals, read_arrivals
from channel_oracle.inputs.fading import Fading, check_fading
from channel_oracle.inputs.large_file import InputFile, LargeFile, read_file
from channel_oracle.inputs.occupancy import Occupancy, read_occupancy
from channel_oracle.inputs.site import Site, count_relays, read_site
from channel_oracle.scenario.keys import KEYS, find_key
from channel_oracle.scenario.options import MAX_OPTIONS, OPTIONS_KEY, option_named_by
from channel_oracle.scenario.tables import TABLES, Cell, Faults, Primary, Radio, Run, Scheduler, Traffic
from common.errors import InputError
from common.limits import MAX_ARRIVALS_BYTES, MAX_LINK_SUBCHANNELS, MAX_OCCUPANCY_BYTES, MAX_SITE_BYTES, MAX_USERS
from common.system.text import Source

FILE_KEYS = {
    "cell.users": MAX_SITE_BYTES,
    "radio.fading": MAX_ARRAY_BYTES,
    "primary.occupancy": MAX_OCCUPANCY_BYTES,
    "traffic.arrivals": MAX_ARRIVALS_BYTES,
}

_read_site = functools.lru_cache(maxsize=8)(read_site)
_count_relays = functools.lru_cache(maxsize=8)(count_relays)
_read_occupancy = functools.lru_cache(maxsize=4)(read_occupancy)
_read_arrivals = functools.lru_cache(maxsize=4)(read_arrivals)
_check_fading = functools.lru_cache(maxsize=4)(check_fading)


@dataclass(frozen=True)
class Scenario:
    """Everything that determines a run. `Scenario()` is the paper's cell; `replace` changes keys.

    Values are read as `scenario.cell.relays`. A scenario carries the contents of its input files,
    so it runs the same after they have moved and on another machine. A fading file of over 64 MiB is only referred to.
    """

    run: Run = field(default=Run(), init=False)
    cell: Cell = field(default=Cell(), init=False)
    radio: Radio = field(default=Radio(), init=False)
    primary: Primary = field(default=Primary(), init=False)
    traffic: Traffic = field(default=Traffic(), init=False)
    scheduler: Scheduler = field(default=Scheduler(), init=False)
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
    return dict(scenario._files)  # noqa: SLF001 (this module's own class, kept off its public face)


def _table_of(scenario: Scenario, key: str) -> Source | None:
    source = files_of(scenario).get(key)
    assert not isinstance(source, LargeFile), "every table's limit is within what a scenario carries"
    return source


def site_of(scenario: Scenario) -> Site | None:
    source = _table_of(scenario, "cell.users")
    return _read_site(source, scenario.cell.relays, scenario.cell.origin) if source else None


def relay_rows_of(scenario: Scenario) -> int:
    """How many relays the site places itself. If any, that is `cell.relays`."""
    source = _table_of(scenario, "cell.users")
    return _count_relays(source) if source else 0


def relays_asked_of(scenario: Scenario) -> int | None:
    """The setting of `cell.relays` that the site's relay rows overruled, if there was one."""
    return scenario._relays_asked  # noqa: SLF001


def occupancy_of(scenario: Scenario) -> Occupancy | None:
    source = _table_of(scenario, "primary.occupancy")
    return _read_occupancy(source, scenario.cell.relays + 1, scenario.cell.subchannels) if source else None


def arrivals_of(scenario: Scenario) -> Arrivals | None:
    source = _table_of(scenario, "traffic.arrivals")
    return _read_arrivals(source, users_in(scenario)) if source else None


def fading_of(scenario: Scenario) -> Fading | None:
    file, cell = files_of(scenario).get("radio.fading"), scenario.cell
    return _check_fading(file, cell.subchannels, cell.relays, users_in(scenario)) if file else None


def users_in(scenario: Scenario) -> int:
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
            origins.pop(name, None)  # the order counts between the table of options and one of them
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
        if not wrong.intersection(names):  # else the check saw a default in place of the user's value
            problems.append(next((origins[name].where for name in names if name in origins), "") + problem)
    if problems:
        raise InputError(*problems)
    return scenario


def read_input(key: str, name: str, folder: Path = Path()) -> InputFile:
    """The file that one of FILE_KEYS names."""
    return read_file(_locate(folder, name), FILE_KEYS[key])


def _locate(folder: Path, name: str) -> Path:
    path = folder / os.path.expanduser(name)  # noqa: PTH111 (Path's own raises on an unknown user)
    return path if os.path.lexists(path) else folder / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111


# The keys that `_contradictions` reads. Any other is valid or not whatever the rest, which a large sweep relies on.
INTERDEPENDENT_KEYS = {*(name for name in KEYS if name.startswith("cell.")), "faults.outages", *FILE_KEYS}


def _contradictions(scenario: Scenario) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each problem that takes several keys or a file's contents to see, with the keys it depends on."""
    cell = scenario.cell
    has_ring = cell.users is None and cell.relays * cell.users_per_relay > 0
    relays_on_ring = cell.relays > 0 and not relay_rows_of(scenario)
    for key, may_equal in (("inner_radius_m", not has_ring), ("relay_distance_m", True), ("min_distance_m", False)):
        length_m = getattr(cell, key)
        too_long = length_m > cell.radius_m or (length_m == cell.radius_m and not may_equal)
        if too_long and (relays_on_ring or key != "relay_distance_m"):
            wanted = f"{'at most' if may_equal else 'less than'} cell.radius_m = {cell.radius_m:g}"
            yield (f"cell.{key}", "cell.radius_m"), f"cell.{key} = {length_m:g}: wanted {wanted}."
    if cell.subcarriers is not None and cell.subcarriers % cell.subchannels:
        wanted = f"a multiple of cell.subchannels = {cell.subchannels}"
        yield ("cell.subcarriers", "cell.subchannels"), f"cell.subcarriers = {cell.subcarriers}: wanted {wanted}."
    for outage in scenario.faults.outages:
        given = f"faults.outages has {{relay = {outage.relay}, start = {outage.start}, stop = {outage.stop}}}"
        if outage.relay > cell.relays:
            yield ("faults.outages", "cell.relays"), f"{given}, but cell.relays = {cell.relays}."
        if outage.stop <= outage.start:
            yield ("faults.outages",), f"{given}: wanted stop after start."

    counted = ("cell.users", "cell.direct_users", "cell.users_per_relay", "cell.relays")
    made_of = "the rows of cell.users" if cell.users else "cell.direct_users + cell.relays x cell.users_per_relay"
    try:
        users = users_in(scenario)
    except InputError as error:
        yield from ((("cell.relays", "cell.origin"), problem) for problem in error.problems)
    else:
        if not 1 <= users <= MAX_USERS:
            yield counted, f"the cell has {users} users ({made_of}): wanted 1 to {MAX_USERS}."
        elif (users + cell.relays) * cell.subchannels > MAX_LINK_SUBCHANNELS:
            size = f"{users} users and {cell.relays} relays, times cell.subchannels = {cell.subchannels},"
            yield (*counted, "cell.subchannels"), f"{size} is past the limit of {MAX_LINK_SUBCHANNELS}."
        else:
            try:
                arrivals_of(scenario)
            except InputError as error:
                yield from ((counted, problem) for problem in error.problems)
            try:
                fading_of(scenario)
            except InputError as error:
                yield from (((*counted, "cell.subchannels"), problem) for problem in error.problems)
    try:
        occupancy_of(scenario)
    except InputError as error:
        yield from ((("cell.relays", "cell.subchannels"), problem) for problem in error.problems)
