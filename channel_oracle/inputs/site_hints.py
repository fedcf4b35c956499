"""The words for a site's roles, and warnings for a site whose rows seem not to be one user each."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from channel_oracle.inputs.columns import Column, lines_named, listed, quoted
from channel_oracle.inputs.header import key_of
from channel_oracle.inputs.table import Table
from common.arrays import Bools

_ROLES = {
    "bs": re.compile(r"bs|bts|basestation|[eg]nb|[eg]nodeb"),
    "relay": re.compile(r"(?:rs|relay(?:station|node)?)\d*"),
    "primary": re.compile(r"(?:pu|primary(?:user)?)\d*"),
    "user": re.compile(r"|(?:user|mobile|ue|ms)\d*"),
}
_KINDS = re.compile(r"(?:node|site|station|device)?(?:type|kind|class|category|role|function)s?")
_TIMES = re.compile(r"t|ts|(?:date|timestep)?time(?:s|ms|sec|utc|stamp|step)?|timestamp(?:s|ms)|date|frame|step|epoch")
_IDENTITIES = re.compile(r"id|label|imsi|(?:user|ue|mobile|node|vehicle|device|track)(?:id|name)?")
_RESULTS = re.compile(r"user|goodput(?:_\w+)?|distance_m|(?:traffic|delay)_\w+")
_MOST_COLUMNS = 20


def role_named(cell: str) -> str | None:
    """`bs`, `relay`, `primary` or `user`, if the cell is a usual word for one. An empty cell is a user."""
    return next((role for role, words in _ROLES.items() if words.fullmatch(key_of(cell))), None)


def columns_for_hints(others: Sequence[str]) -> list[Column]:
    """The unused columns whose cells `hints_from_rows` needs."""
    columns = {
        key_of(heading): Column(heading, str, required=False, lenient=True)
        for heading in others
        if any(pattern.fullmatch(key_of(heading)) for pattern in (_KINDS, _TIMES, _IDENTITIES))
    }
    return list(columns.values())[:_MOST_COLUMNS]


def without_results(headings: Sequence[str]) -> list[str]:
    """The headings, without those of the results if the file is a run's own users.csv."""
    return [heading for heading in headings if not ("goodput" in headings and _RESULTS.fullmatch(heading))]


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
            if role_named(cell) in ("bs", "relay", "primary") and not role
        ]
        if stations:
            yield (
                f"the column {quoted(heading)} names a station or a primary user on {lines_named(stations)}, but "
                "such a row is read as a user; only a column named role, with bs, relay or primary, places those"
            )
            return


def _about_repeats(texts: dict[str, list[str]], users: int) -> Iterator[str]:
    """Warn if the file seems to have a row for each user and time, as a file of tracks does."""
    times = [heading for heading, cells in texts.items() if _TIMES.fullmatch(key_of(heading)) and len(set(cells)) > 1]
    identities = [h for h in texts if (h == "name" or _IDENTITIES.fullmatch(key_of(h))) and any(texts[h])]
    outcome = f"every row is a user of its own, {users} in all, and none moves; give a file of tracks as mobility.trace"
    for heading in identities:
        repeated = [quoted(cell) for cell, count in Counter(texts[heading]).items() if cell and count > 1]
        if repeated:
            trace = f", as in a trace over {quoted(times[0])}" if times else ""
            yield f"names repeat in the column {quoted(heading)} ({listed(repeated)}){trace}; {outcome}"
            return
    if times and not identities:
        yield f"the column {quoted(times[0])} varies, as in a trace; {outcome}"
