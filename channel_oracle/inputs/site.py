"""The site file: where the user's own mobiles stand."""

import math
from dataclasses import dataclass

from channel_oracle.inputs.table import Column, Problems, read_table
from common.limits import MAX_DISTANCE_M, MAX_PRIORITY, MAX_RATE_KBPS, MAX_USERS, MIN_PRIORITY
from common.system.text import Source

_SUM_ROW_NAMES = ("total", "totals", "grand total", "sum")
_TRAFFIC_MODELS = ("saturated", "poisson", "constant", "bursty")


@dataclass(frozen=True)
class SiteUser:
    """One mobile, with the BS at the origin. What the file leaves out is None, or an empty name."""

    name: str
    x_m: float
    y_m: float
    cluster: int | None
    priority: float | None
    traffic: str | None = None
    rate_kbps: float | None = None


def read_site(source: Source, relays: int) -> tuple[SiteUser, ...]:
    """The users in file order. Raises InputError with all of the file's problems."""
    columns = (
        Column("x_m", float, -MAX_DISTANCE_M, MAX_DISTANCE_M, meaning="in metres from the BS"),
        Column("y_m", float, -MAX_DISTANCE_M, MAX_DISTANCE_M, meaning="in metres from the BS"),
        Column("name", str, required=False),
        Column("cluster", int, 0, relays, required=False, note=f"cell.relays is {relays}", synonyms=("relay", "rs")),
        Column("priority", float, MIN_PRIORITY, MAX_PRIORITY, required=False, synonyms=("weight", "qos")),
        Column("traffic", str, required=False),
        Column("rate_kbps", float, 0, MAX_RATE_KBPS, required=False),
    )
    problems = Problems(source.name)
    table = read_table(source, columns, problems, max_rows=MAX_USERS)
    if table.texts["name"][-1].casefold() in _SUM_ROW_NAMES:
        problems.add("this looks like a row of sums; remove it, or rename the user", int(table.lines[-1]))
    problems.raise_any()
    models = [cell.casefold() for cell in table.texts["traffic"]]
    if not set(models) <= {"", *_TRAFFIC_MODELS}:  # the column is about something else
        models = [""] * len(models)
    numbers = (table.numbers[name].tolist() for name in ("x_m", "y_m", "cluster", "priority", "rate_kbps"))
    return tuple(
        SiteUser(
            name, x_m, y_m, None if math.isnan(cluster) else int(cluster), _given(priority), model or None, _given(rate)
        )
        for name, model, x_m, y_m, cluster, priority, rate in zip(table.texts["name"], models, *numbers, strict=True)
    )


def _given(number: float) -> float | None:
    return None if math.isnan(number) else number
