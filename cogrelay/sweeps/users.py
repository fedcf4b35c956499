"""Each user's figures in the runs of a sweep."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from channel_oracle.inputs.user_names import UserNames
from channel_oracle.results.traffic import COUNTS, DELAYS
from cogrelay.sweeps.job import Outcome
from common.arrays import Columns
from common.errors import InputError

_FIGURES = ("goodput_mbps", "traffic_delivered_mbps", *COUNTS, *DELAYS)
USER_COLUMNS = ("name", *_FIGURES)  # the columns of users.csv that a sweep keeps for each run


def packed_users(outcome: Outcome) -> bytes:
    """The run's user columns as bytes, which take far less memory than lists. Empty if the run has none."""
    return msgspec.msgpack.encode(outcome["users"]) if outcome.get("users") else b""


def user_rows(rows: Columns, packed: Sequence[bytes], user: str | int) -> tuple[str, Columns]:
    """The user's name in words, and a column for each of its figures, with a value for each of the sweep's rows.

    A value is NaN if the run failed or did not have this user. Raises InputError.
    """
    complete = np.flatnonzero(rows["status"] == "complete").tolist()
    if lacking := sum(not packed[row] for row in complete):
        raise InputError(
            f"{lacking} of this sweep's {len(complete)} runs have no figures for single users, because a cogrelay "
            "older than 0.3.0 made them. Run the sweep again in a new folder."
        )
    columns = {figure: np.full(len(packed), math.nan) for figure in _FIGURES}
    names, refusal = set[str](), None
    for row in complete:
        users: dict[str, list[Any]] = msgspec.msgpack.decode(packed[row])
        try:
            user_id = UserNames(users["name"]).find(user)
        except InputError as error:  # other runs may have more users, or another site
            refusal = error
            continue
        names.add(users["name"][user_id])
        for figure, column in columns.items():
            column[row] = users[figure][user_id]  # None becomes NaN
    if refusal and not names:
        raise refusal
    name = names.pop() if len(names) == 1 else ""
    return name or f"user {user}", columns | {"starved_users": (columns["goodput_mbps"] == 0).astype(np.int64)}
