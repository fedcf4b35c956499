"""The arrivals file: packets to replay."""

from dataclasses import dataclass

import numpy as np

from channel_oracle.inputs.table import Column, Problems, read_table
from common.arrays import Floats, Ints
from common.limits import MAX_PACKET_BYTES
from common.system.text import Source

_LATEST_S = 1e8  # about three years, and far short of a time counted from 1970


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Packets in the order of their times. `users` are all that the file names, even with no packet."""

    time_s: Floats
    user: Ints
    size_bytes: Ints
    users: Ints
    warnings: tuple[str, ...] = ()


def read_arrivals(source: Source, users: int) -> Arrivals:
    """Raises InputError with all of the file's problems. A row of 0 bytes names its user, and is no packet."""
    columns = (
        Column(
            "time_s",
            float,
            0,
            _LATEST_S,
            note="times count from the start of the run",
            meaning="in seconds",
            synonyms=("time", "t", "timestamp"),
        ),
        Column("user", int, 0, users - 1, note="users are numbered as in users.csv", synonyms=("mobile", "ue")),
        Column("bytes", int, 0, MAX_PACKET_BYTES, synonyms=("size", "length", "len")),
    )
    problems = Problems(source.name)
    numbers = read_table(source, columns, problems).numbers
    problems.raise_any()
    user, size_bytes = numbers["user"].astype(np.int64), numbers["bytes"].astype(np.int64)
    order = np.argsort(numbers["time_s"], kind="stable")
    order = order[size_bytes[order] > 0]
    return Arrivals(numbers["time_s"][order], user[order], size_bytes[order], np.unique(user), tuple(problems.warnings))
