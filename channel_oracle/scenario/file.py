"""Scenarios as TOML: reading a file, saving one with a run, and writing the commented one of `cogrelay init`."""

import os
import re
import shlex
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from channel_oracle.inputs.arrays import SUFFIXES
from channel_oracle.inputs.large_file import InputFile, write_copy
from channel_oracle.inputs.site import EarlierSiteFile
from channel_oracle.scenario.keys import KEYS
from channel_oracle.scenario.model import Scenario, Setting, build_scenario, files_of, read_input
from channel_oracle.scenario.options import OPTIONS_KEY, option_named_by
from channel_oracle.scenario.tables import TABLES
from common.errors import InputError, shown
from common.limits import MAX_SCENARIO_BYTES
from common.system.text import decode, read_source

_HINTS = (
    (r"=\s*[-+]?\d+,\d+", "Write decimals with a point."),
    (r'=\s*".*\\', "Write a path with / or in 'single quotes'."),
    ("[“”‘’]", "Use plain quotes, not typographic ones."),
    (r"=\s*[-+]?[\d.]+\s*[%a-zA-Z]", "Write the number alone: its unit is in the key's name."),
    (r"=\s*[-+]?\.\d", "Write a 0 before the decimal point."),
    (r"=\s*[^\W\d]", 'Put text in "quotes".'),
    (r"^[^=\[]*$", "Write `key = value`, and start a comment with #."),
)
_MOST_SYNTAX_PROBLEMS = 20
_FILE_SUFFIXES = {
    "cell.users": (".csv",),
    "primary.occupancy": (".csv",),
    "traffic.arrivals": (".csv", ".pcap", ".pcapng"),
    "mobility.trace": (".csv", ".xml", ".gz", ".tcl", ".ns_movements"),
    "radio.fading": SUFFIXES,
}
_EXAMPLES = {  # for the keys that are unset by default
    "cell.subcarriers": 64,
    "cell.users": "users.csv",
    "cell.origin": [48.137, 11.575],
    "radio.max_bits_per_symbol": 8,
    "radio.coding_gap_db": 3,
    "radio.power_dbm": 46,
    "radio.shadowing_distance_m": 50,
    "radio.doppler_hz": 10,
    "radio.backhaul_doppler_hz": 1,
    "radio.backhaul_rice_db": 10,
    "radio.fading": "fading.npy",
    "primary.relay_activity": 0.3,
    "primary.occupancy": "occupancy.csv",
    "traffic.deadline_ms": 150,
    "traffic.arrivals": "arrivals.csv",
    "traffic.arrivals_user": 0,
    "traffic.arrivals_to": "192.0.2.7",
    "mobility.trace": "tracks.csv",
    "control.bits_per_symbol": 1,
    f"{OPTIONS_KEY}.step": 0.1,
}


def load_scenario(path: str | os.PathLike[str], changes: Mapping[str, object] | None = None) -> Scenario:
    """Read a scenario file, then apply `changes` as `Scenario.replace` does. Raises InputError."""
    extra = [Setting(name, value) for name, value in (changes or {}).items()]
    return scenario_from(Path(path), extra, from_python=True)


def load_saved_scenario(folder: Path, result_format: int) -> Scenario:
    """The scenario in a folder of results. Its site keeps the meaning that it had when the results were made."""
    path = folder / "scenario.toml"
    if result_format < 3:
        for setting in _read_settings(path, []):
            if setting.name == "cell.users" and isinstance(setting.value, str):
                site = read_input(setting.name, setting.value, folder)
                return load_scenario(path, {setting.name: EarlierSiteFile(site.name, bytes(site.data))})
    return load_scenario(path)


def scenario_from(
    path: Path | None,
    extra: list[Setting],
    check_scheme: Callable[[str], object] | None = None,
    *,
    from_python: bool = False,
) -> Scenario:
    """The file's settings, if there is a file, then the extra ones; all problems are raised together."""
    if path:
        _check_kind(path, from_python=from_python)
    problems: list[str] = []
    settings = list(_read_settings(path, problems)) if path else []
    try:
        scenario = build_scenario(Scenario(), settings + extra, check_scheme)
    except InputError as error:
        raise InputError(*problems, *error.problems) from None
    if problems:
        raise InputError(*problems)
    return scenario


def _parse(path: Path, lines: list[str], problems: list[str]) -> dict[str, Any]:
    """Parse the lines, blanking each bad one in turn so that the rest of the file is checked too."""
    while True:
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except (ValueError, RecursionError) as error:
            place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
            if not place or not lines[int(place[2]) - 1].strip() or len(problems) == _MOST_SYNTAX_PROBLEMS:
                raise InputError(*problems, f"{path}: not valid TOML: {error}") from None
            number = int(place[2])
            line, lines[number - 1] = lines[number - 1].strip(), ""
            hint = next((f" {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
            cause = "this key is set twice" if "overwrite" in place[1] else place[1]
            problems.append(f"{path}, line {number}: {shown(line)} is not valid TOML ({cause}).{hint}")
            if line.startswith("["):  # without its header, the keys below would be reported in the wrong table
                raise InputError(*problems) from None


def _check_kind(path: Path, *, from_python: bool) -> None:
    """Refuse a folder, setting, plug-in or input file that was given as the scenario, and say how to give it."""

    def setting(key: str, value: str) -> str:
        return f"changes={ {key: parse_value(value)}!r}" if from_python else f"--set {shlex.quote(f'{key}={value}')}"

    if os.path.isfile(path / "scenario.toml"):  # noqa: PTH113 (Path's own raises on a name that is too long)
        raise InputError(f"{path} is a folder. To repeat its run, give {shlex.quote(str(path / 'scenario.toml'))}")
    if "=" in str(path) and not os.path.exists(path):  # noqa: PTH110
        raise InputError(f"{path}: no such file. To change a key, write {setting(*str(path).split('=', 1))}")
    if path.suffix.lower() == ".py":
        plugin = (
            f"plugins={[str(path)]!r} to simulate or sweep" if from_python else f"--plugin {shlex.quote(str(path))}"
        )
        raise InputError(f"{path} is not a scenario. Give a plug-in as {plugin}")
    if keys := [key for key, suffixes in _FILE_SUFFIXES.items() if path.suffix.lower() in suffixes]:
        ways = " or ".join(setting(key, str(path) if len(keys) == 1 else "FILE") for key in keys)
        raise InputError(f"{path} is not a scenario. Give it as {ways}")


def _read_settings(path: Path, problems: list[str]) -> Iterator[Setting]:
    lines = decode(read_source(path, MAX_SCENARIO_BYTES)).replace("\xa0", " ").split("\n")
    line_of = {}
    table = ""
    for number, line in enumerate(lines, 1):
        if header := re.match(r"\s*\[([\w\s.]+)\]", line):
            table = f"{header[1].strip()}."
        elif assignment := re.match(r"\s*([\w.-]+)\s*=", line):
            line_of[table + assignment[1]] = number
    seen = set()
    for table, content in _parse(path, lines, problems).items():
        for name, value in _flattened(table, content):
            where = f"{path}, line {line_of[name]}: " if name in line_of else f"{path}: "
            option = option_named_by(name)
            key = name.lower() if option is None else f"{OPTIONS_KEY}.{option}"
            if key in seen:
                problems.append(f"{where}{key} is set twice.")
            seen.add(key)
            yield Setting(name, value, where, path.parent)


def _flattened(name: str, content: object) -> Iterator[tuple[str, object]]:
    """The keys of a table, and those of the table of options within it, by their dotted names."""
    if isinstance(content, dict) and ("." not in name or name.lower() == OPTIONS_KEY):
        for key, value in content.items():
            yield from _flattened(f"{name}.{key}", value)
    else:
        yield name, content


def parse_value(text: str) -> object:
    """A value from the command line: TOML, or else a bare string. Python's True, False and .5 are understood too."""
    if re.fullmatch(r"\s*(true|false|[-+]?\.\d+(e[-+]?\d+)?)\s*", text, re.IGNORECASE):
        text = text.lower().replace(".", "0.")
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    return parsed["value"] if len(parsed) == 1 else text


def copy_of(name: str, source: InputFile, tag: str = "") -> str:
    """Where a folder of results keeps its copy of a key's file. A `tag` distinguishes several files of one key."""
    suffix = Path(source.name).suffix.lower() if name in ("radio.fading", "mobility.trace") else ".csv"
    return f"inputs/{name.partition('.')[2]}{tag}{suffix if suffix in _FILE_SUFFIXES[name] else ''}"


def saved_tables(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """The tables as a run's folder has them, naming its own copies of the input files."""
    document = scenario.to_dict()
    for name, source in files_of(scenario).items():
        table, _, key = name.partition(".")
        document[table][key] = copy_of(name, source)
    return document


def save_scenario(scenario: Scenario, folder: Path) -> None:
    """Write scenario.toml and a copy of its input files. Raises FileExistsError rather than overwrite."""
    with (folder / "scenario.toml").open("xb") as file:
        tomli_w.dump(saved_tables(scenario), file)
    for name, source in files_of(scenario).items():
        copy = folder / copy_of(name, source)
        copy.parent.mkdir(exist_ok=True)
        write_copy(source, copy)


def commented_scenario() -> str:
    """Every key at its default, with its meaning and range."""
    lines = ["# A cogrelay scenario. Every key is optional, and these defaults are the paper's cell."]
    for table in TABLES:
        lines += ["", f"[{table}]"]
        for name, key in KEYS.items():
            if name.startswith(f"{table}."):
                example = f"{name}.step" if name == OPTIONS_KEY else name
                setting = f"{example.partition('.')[2]} = {shown(_EXAMPLES.get(example, key.default))}"
                lines += [
                    f"# {key.meaning[0].upper()}{key.meaning[1:]}; {key.allowed}.",
                    "# " * (example in _EXAMPLES) + setting,
                ]
    return "\n".join(lines) + "\n"
