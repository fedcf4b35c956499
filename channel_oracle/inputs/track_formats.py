"""The three formats of a file of tracks: CSV, SUMO's floating car data (FCD) and ns-2 movement files."""

import codecs
import io
import itertools
import math
import re
import zlib
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal
from xml.parsers import expat

import numpy as np

from channel_oracle.inputs.columns import TIME, Column, Problems, quoted
from channel_oracle.inputs.coordinates import (
    GEOGRAPHIC,
    LOCAL,
    MAX_PROJECTED_M,
    Coordinates,
    Pair,
    look_like_degrees,
)
from channel_oracle.inputs.header import about_unused_columns, find_header
from channel_oracle.inputs.large_file import MAX_CARRIED_BYTES, InputFile, open_file, unpacked_if_gzip
from channel_oracle.inputs.positions import POSITION_COLUMNS, POSITIONS, find_positions
from channel_oracle.inputs.table import read_table, tidy_text
from common.arrays import Floats, Ints
from common.limits import MAX_TIME_S, MAX_TRACK_BYTES, MAX_TRACK_POINTS, MAX_USERS
from common.system.text import Source, source_lines

_BLOCK_BYTES = 1 << 20
_MAX_XML_DEPTH = 20
_TIME = replace(TIME, synonyms=(*TIME.synonyms, "timesteptime"))
_USER = Column(
    "user", str, meaning="a name or a number", synonyms=("name", "id", "mobile", "ue", "node", "vehicle", "vehicleid")
)
_NS2_COMMAND = re.compile(
    r"""(?:\$ns_?\s+at\s+(?P<time>\S+)\s+["{]\s*)?\\?\$node_\((?P<node>[^)]+)\)\s+
    (?:set\s+(?P<axis>[XYZ])_\s+(?P<value>[^\s"};]+)|setdest\s+(?P<x>\S+)\s+(?P<y>\S+)\s+(?P<speed>[^\s"};]+))
    \s*["}]?\s*;?\s*(?:\#.*)?""",
    re.VERBOSE,
)


@dataclass(frozen=True, eq=False)
class Points:
    """The points of all tracks, in the file's own coordinates. `track` is an index into `names`."""

    format: Literal["csv", "sumo", "ns-2"]
    names: list[str]
    track: Ints
    time_s: Floats
    position: Floats  # [point, 2]
    lines: Ints
    coordinates: Coordinates


def read_points(file: InputFile, origin: Pair | None, problems: Problems) -> Points:
    """Read a file of any of the formats, which is recognized by its contents. Raises InputError."""
    blocks = _blocks(file, problems)
    first = next(blocks, b"")
    start = "".join(itertools.islice(source_lines(Source(file.name, first)), 1000))
    blocks = itertools.chain([first], blocks)
    if start.lstrip().startswith("<"):
        return _SumoReader(problems).read(first, start, blocks)
    if "$node_(" in start:
        return _read_ns2(_lines(first, blocks, problems), problems)
    data = b"".join(itertools.islice(blocks, MAX_CARRIED_BYTES // _BLOCK_BYTES + 1))
    if len(data) > MAX_CARRIED_BYTES:
        problems.refuse(f"a CSV file of tracks is larger than the limit of {MAX_CARRIED_BYTES >> 20} MiB")
    return _read_csv(Source(file.name, data), origin, problems)


def _blocks(file: InputFile, problems: Problems) -> Iterator[bytes]:
    """The file's contents, unpacked if it is a gzip file."""
    with open_file(file) as packed:
        stream = unpacked_if_gzip(packed)
        try:
            while block := stream.read(_BLOCK_BYTES):
                if stream.tell() > MAX_TRACK_BYTES:
                    problems.refuse(f"the unpacked file is larger than the limit of {MAX_TRACK_BYTES >> 20} MiB")
                yield block
        except (OSError, EOFError, zlib.error) as error:
            problems.refuse(f"the file is damaged or incomplete ({error})")


def _decoded(first: bytes, blocks: Iterable[bytes]) -> Iterator[str]:
    """The blocks as text, with plain newlines. Simulators write UTF-8, and PowerShell turns it into UTF-16."""
    encoding = "utf-16" if first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)
    yield from map(decoder.decode, blocks)


def _lines(first: bytes, blocks: Iterable[bytes], problems: Problems) -> Iterator[str]:
    rest = ""
    for text in _decoded(first, blocks):
        *lines, rest = (rest + text).split("\n")
        yield from lines
        if len(rest) > _BLOCK_BYTES:
            problems.refuse(f"a line is longer than the limit of {_BLOCK_BYTES} characters")
    yield rest


def _read_csv(source: Source, origin: Pair | None, problems: Problems) -> Points:
    header = find_header(
        source, [_TIME, _USER, *POSITION_COLUMNS], problems, f"time_s, user, and a position: {POSITIONS}"
    )
    positions = find_positions(source, header, origin, problems)
    columns = [_TIME, _USER, *positions.columns]
    table = read_table(source, columns, problems, MAX_TRACK_POINTS, positions.header)
    problems.raise_any()
    problems.warnings += about_unused_columns(positions.header.others(columns))
    users = table.texts["user"]
    problems.add_rows(np.array([not user for user in users]), table.lines, lambda _: "user is empty")
    problems.raise_any()
    index = {name: place for place, name in enumerate(dict.fromkeys(users))}
    position = positions.points(table, problems)
    track = np.array([index[user] for user in users])
    return Points("csv", list(index), track, table.numbers["time_s"], position, table.lines, positions.coordinates)


class _Rows:
    """Rows of numbers that are collected one at a time, each for a named track. The limits are checked as they grow."""

    def __init__(self, width: int, problems: Problems) -> None:
        self.index: dict[str, int] = {}
        self._width, self._problems = width + 2, problems
        self._values = array("d")

    def add(self, name: str, line: int, *values: float) -> None:
        self._values.extend((self.index.setdefault(name, len(self.index)), line, *values))
        if len(self.index) > MAX_USERS:
            self._problems.refuse(f"the file has more than the limit of {MAX_USERS} users", line)
        if len(self._values) > MAX_TRACK_POINTS * self._width:
            self._problems.refuse(f"the file has more than the limit of {MAX_TRACK_POINTS} points", line)

    def number(self, what: str, text: str | None, line: int, low: float, high: float) -> float:
        try:
            value = float(text or "")
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            found = quoted(text) if text else "missing"
            self._problems.refuse(f"{what} is {found}; it must be a number from {low:.12g} to {high:.12g}", line)
        return value

    def coordinate(self, what: str, text: str | None, line: int) -> float:
        return self.number(what, text, line, -MAX_PROJECTED_M, MAX_PROJECTED_M)

    def table(self) -> Floats:
        """[row, column], where the first two columns are the track and the line."""
        if not self._values:
            self._problems.refuse("the file has no positions")
        return np.frombuffer(self._values).reshape(-1, self._width)


class _SumoReader:
    """Reads `<timestep time>` elements, and the `<vehicle id x y>` and `<person id x y>` elements in them."""

    def __init__(self, problems: Problems) -> None:
        self._problems, self._rows = problems, _Rows(3, problems)
        self._time_s = 0.0
        self._depth = 0
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.StartDoctypeDeclHandler = self._doctype

    def read(self, first: bytes, start: str, blocks: Iterable[bytes]) -> Points:
        try:
            texts = _decoded(first, blocks)
            self._parser.Parse(next(texts).lstrip())
            stalled = 0  # blocks in a row in which no tag ended; the parser holds them in memory
            for text in texts:
                before = self._parser.CurrentByteIndex
                self._parser.Parse(text)
                stalled = stalled + 1 if self._parser.CurrentByteIndex == before else 0
                if stalled > 8:
                    self._problems.refuse("a tag or comment is megabytes long", self._parser.CurrentLineNumber)
            self._parser.Parse("", True)
        except expat.ExpatError as error:
            self._problems.refuse(f"the XML is damaged or incomplete ({expat.ErrorString(error.code)})", error.lineno)
        table = self._rows.table()
        position = table[:, 3:]
        # SUMO lists its options in a comment at the top. Without that comment, the values decide.
        in_degrees = re.search(r'<fcd-output\.geo value="true"', start) or look_like_degrees(position)
        track, lines = table[:, :2].T.astype(np.int64)
        names = [*map(tidy_text, self._rows.index)]
        if in_degrees and np.abs(position[:, 1]).max() <= 90:
            return Points("sumo", names, track, table[:, 2], position[:, ::-1], lines, GEOGRAPHIC)
        return Points("sumo", names, track, table[:, 2], position, lines, LOCAL)

    def _doctype(self, *_: object) -> None:
        self._problems.refuse("this XML file has a DOCTYPE, so it is not SUMO's FCD output")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        rows, line = self._rows, self._parser.CurrentLineNumber
        self._depth += 1
        if self._depth == 3 and tag in ("vehicle", "person"):
            if not (name := attributes.get("id")):
                self._problems.refuse(f"a {tag} has no id", line)
            x, y = rows.coordinate("x", attributes.get("x"), line), rows.coordinate("y", attributes.get("y"), line)
            rows.add(name, line, self._time_s, x, y)
        elif tag == "timestep":  # the time is in seconds, or written as [days:]hours:minutes:seconds
            parts = reversed(attributes.get("time", "").rsplit(":", 3))
            self._time_s = sum(
                unit_s * rows.number("time", part, line, 0, MAX_TIME_S)
                for unit_s, part in zip((1, 60, 3600, 86_400), parts, strict=False)
            )
        elif self._depth == 1 and tag != "fcd-export":
            self._problems.refuse(
                f"this XML file holds {quoted(tag)}, not SUMO's 'fcd-export'. Write one with sumo --fcd-output, "
                "or give a CSV file of time_s, user and a position",
            )
        elif self._depth > _MAX_XML_DEPTH:
            self._problems.refuse(f"elements are nested more than {_MAX_XML_DEPTH} deep", line)

    def _end(self, _tag: str) -> None:
        self._depth -= 1


def _read_ns2(lines: Iterable[str], problems: Problems) -> Points:
    """A command is stored as time, x, y and speed. `set` has no speed, and a start position has the time -1."""
    commands = _Rows(4, problems)
    for line, text in enumerate(map(str.strip, lines), 1):
        if "$node_(" not in text or text.startswith("#"):
            continue
        if not (found := _NS2_COMMAND.fullmatch(text[:1000])):
            problems.refuse(f"{quoted(text)} is neither `set X_ VALUE` nor `setdest X Y SPEED`", line)
        time_s = commands.number("the time", found["time"], line, 0, MAX_TIME_S) if found["time"] else -1.0
        if found["axis"]:
            value = commands.coordinate(f"{found['axis']}_", found["value"], line)
            x, y, speed = *(value if found["axis"] == axis else math.nan for axis in "XY"), math.nan
        else:
            x, y = commands.coordinate("X", found["x"], line), commands.coordinate("Y", found["y"], line)
            time_s, speed = max(time_s, 0), commands.number("the speed", found["speed"], line, 0, MAX_PROJECTED_M)
        commands.add(found["node"], line, time_s, x, y, speed)
    table = commands.table()
    table = table[np.lexsort((table[:, 2], table[:, 0]))]
    paths = [_follow(own) for own in np.split(table, np.flatnonzero(np.diff(table[:, 0])) + 1)]
    track = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    points = np.concatenate(paths)
    names = [*map(tidy_text, commands.index)]
    return Points("ns-2", names, track, points[:, 0], points[:, 1:3], points[:, 3].astype(np.int64), LOCAL)


def _follow(commands: Floats) -> Floats:
    """The path that one node's sorted commands give, as rows of time, x, y and line. A command ends the one before."""
    path = [(0.0, 0.0, 0.0, float(commands[0, 1]))]
    for _, line, time_s, to_x, to_y, speed in commands.tolist():
        if math.isnan(to_x) and math.isnan(to_y):  # the height
            continue
        now_s, (end_s, x, y, _) = max(time_s, 0), path[-1]
        if end_s > now_s:  # the node is still on its way
            path.pop()
            start_s, start_x, start_y, _ = path[-1]
            done = (now_s - start_s) / (end_s - start_s)
            x, y = start_x + done * (x - start_x), start_y + done * (y - start_y)
        if path[-1][0] < now_s:
            path.append((now_s, x, y, line))
        if math.isnan(speed):  # a jump; the jumps of one instant make one point
            if now_s == 0 or path[-2][0] == now_s:
                path.pop()
            path.append((now_s, x if math.isnan(to_x) else to_x, y if math.isnan(to_y) else to_y, line))
        elif speed > 1e-12 and (to_x, to_y) != (x, y):
            path.append((now_s + math.hypot(to_x - x, to_y - y) / speed, to_x, to_y, line))
    return np.array(path)
