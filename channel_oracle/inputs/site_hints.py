"""What a site's other columns give away: that they were meant to count, or that its rows are not all users."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from channel_oracle.inputs.columns import Column, lines_named, listed, quoted
from channel_oracle.inputs.header import is_slip, key_of
from channel_oracle.inputs.table import Table
from common.arrays import Bools

_ROLES = {
    "bs": re.compile(r"bs|bts|basestation|[eg]nb|[eg]nodeb"),
    "relay": re.compile(r"(?:rs|relay(?:station|node)?)\d*"),
    "user": re.compile(r"|(?:user|mobile|ue|ms)\d*"),
}
_KINDS = re.compile(r"(?:node|site|station|device)?(?:type|kind|class|category|role|function)s?")
_TIMES = re.compile(r"t|ts|(?:date|timestep)?time(?:s|ms|sec|utc|stamp|step)?|timestamp(?:s|ms)|date|frame|step|epoch")
_IDENTITIES = re.compile(r"id|label|imsi|(?:user|ue|mobile|node|vehicle|device|track)(?:id|name)?")
_RESULTS = re.compile(r"user|goodput(?:_\w+)?|distance_m|(?:traffic|delay)_\w+")
_MOST_TELLING = 20


def role_named(cell: str) -> str | None:
    """`bs`, `relay` or `user`, if the cell is a usual word for one. An empty cell is a user."""
    return next((role for role, words in _ROLES.items() if words.fullmatch(key_of(cell))), None)


def telling_columns(others: Sequence[str]) -> list[Column]:
    """Those of the unused headings whose cells `hints_from_rows` looks at."""
    telling = {
        key_of(heading): Column(heading, str, required=False, lenient=True)
        for heading in others
        if any(pattern.fullmatch(key_of(heading)) for pattern in (_KINDS, _TIMES, _IDENTITIES))
    }
    return list(telling.values())[:_MOST_TELLING]


def hints_from_header(others: Sequence[str], absent: Sequence[Column]) -> Iterator[str]:
    """Name the unused headings, apart from the results in a run's own users.csv."""
    if "goodput" in others:
        others = [heading for heading in others if not _RESULTS.fullmatch(heading)]
    unexplained = []
    for heading in others:
        if meant := [c for c in absent if key_of(heading) in c.synonyms or is_slip(heading, c.name)]:
            yield f"the column {quoted(heading)} is ignored; to use it, name it {meant[0].explained}"
        else:
            unexplained.append(quoted(heading))
    if unexplained:
        named = listed(unexplained)
        yield f"the columns {named} are ignored" if len(unexplained) > 1 else f"the column {named} is ignored"


def hints_from_rows(table: Table, is_user: Bools) -> Iterator[str]:
    lines = table.lines[is_user].tolist()
    texts = {
        heading: [cell for cell, kept in zip(cells, is_user, strict=True) if kept]
        for heading, cells in table.texts.items()
    }
    yield from _about_stations(texts, lines)
    yield from _about_repeats(texts, len(lines))


def _about_stations(texts: dict[str, list[str]], lines: list[int]) -> Iterator[str]:
    roles = texts["role"]
    for heading in [*(heading for heading in texts if _KINDS.fullmatch(key_of(heading))), "name"]:
        stations = [
            line
            for line, cell, role in zip(lines, texts[heading], roles, strict=True)
            if role_named(cell) in ("bs", "relay") and not role
        ]
        if stations:
            yield (
                f"the column {quoted(heading)} names a relay or the BS on {lines_named(stations)}, but such a row "
                "is read as a user; only a column named role, with bs, relay or user, places the stations"
            )
            return


def _about_repeats(texts: dict[str, list[str]], users: int) -> Iterator[str]:
    """The signs of a row per user and time."""
    times = [heading for heading, cells in texts.items() if _TIMES.fullmatch(key_of(heading)) and len(set(cells)) > 1]
    identities = [h for h in texts if (h == "name" or _IDENTITIES.fullmatch(key_of(h))) and any(texts[h])]
    outcome = f"every row is a user of its own, {users} in all, and none moves; keep one row for each user"
    for heading in identities:
        repeated = [quoted(cell) for cell, count in Counter(texts[heading]).items() if cell and count > 1]
        if repeated:
            trace = f", as in a trace over {quoted(times[0])}" if times else ""
            yield f"names repeat in the column {quoted(heading)} ({listed(repeated)}){trace}; {outcome}"
            return
    if times and not identities:
        yield f"the column {quoted(times[0])} varies, as in a trace; {outcome}"
