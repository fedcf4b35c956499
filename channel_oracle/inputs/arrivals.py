"""The arrivals file: packets to replay, from a table of our own form or from a packet capture."""

import ipaddress
from collections import Counter
from dataclasses import dataclass

import numpy as np

from channel_oracle.inputs.captures import Capture, read_export
from channel_oracle.inputs.columns import TIME, Column, Problems, listed
from channel_oracle.inputs.header import about_unused_columns, find_header
from channel_oracle.inputs.table import read_table
from channel_oracle.inputs.user_names import UserNames
from common.arrays import Floats, Ints
from common.errors import InputError, shown
from common.limits import MAX_PACKET_BYTES
from common.system.text import Source

_BYTES = Column("bytes", int, 0, MAX_PACKET_BYTES, synonyms=("size", "length", "len"))
_NO_USER = "set traffic.arrivals_user to the name or number of the user who receives its packets"


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Packets in the order of their times. `users` are the ids of all that the file names, even with no packet."""

    time_s: Floats
    user: Ints
    size_bytes: Ints
    users: Ints
    has_user_column: bool
    numbered: frozenset[int]  # the users whom a person gave by number, and so may have mistaken for others
    warnings: tuple[str, ...]


def read_arrivals(source: Source, names: tuple[str, ...], user: int | str | None, address: str | None) -> Arrivals:
    """The packets for a cell whose users have these names, by id. Raises InputError with all of the file's problems.

    `user` and `address` are `traffic.arrivals_user` and `traffic.arrivals_to`. A row of 0 bytes names its user, but is
    not a packet.
    """
    problems, known = Problems(source.name), UserNames(names)
    receivers: Ints | None = None
    if capture := read_export(source, problems):
        time_s, size_bytes = _packets_to(address, capture, problems)
    else:
        time_s, size_bytes, receivers = _read_rows(source, known, problems, needs_users=user is None)
        if address is not None:
            problems.add("traffic.arrivals_to is set, but this file is not a packet capture and has no addresses")
    has_user_column = receivers is not None
    if receivers is None:
        if user is None:
            problems.refuse(f"a capture does not say which user it is for; {_NO_USER}")
        try:
            receivers = np.full(len(time_s), known.find(user))
        except InputError as error:
            raise InputError(f"traffic.arrivals_user = {shown(user)}: {error}") from None
    problems.raise_any()
    order = np.argsort(time_s, kind="stable")
    order = order[size_bytes[order] > 0]
    return Arrivals(
        time_s=time_s[order],
        user=receivers[order],
        size_bytes=size_bytes[order],
        users=np.unique(receivers),
        has_user_column=has_user_column,
        # A live run saves its users by number, and gives each of them a row of 0 bytes.
        numbered=frozenset(known.found_by_number.difference(np.unique(receivers[size_bytes == 0]).tolist())),
        warnings=tuple(problems.warnings),
    )


def _read_rows(
    source: Source, known: UserNames, problems: Problems, *, needs_users: bool
) -> tuple[Floats, Ints, Ints | None]:
    """The times, the sizes and, if the table has a column for them, the users."""
    users = Column("user", int, meaning=f"or {_NO_USER}", synonyms=("mobile", "ue", "name"), look_up=known.find)
    header = find_header(source, [TIME, users, _BYTES], problems)
    columns = [TIME, users, _BYTES] if needs_users or header.places(users) else [TIME, _BYTES]
    numbers = read_table(source, columns, problems, header=header).numbers
    problems.raise_any()
    problems.warnings += about_unused_columns(header.others(columns))
    receivers = numbers["user"].astype(np.int64) if "user" in numbers else None
    return numbers["time_s"], numbers["bytes"].astype(np.int64), receivers


def _packets_to(address: str | None, capture: Capture, problems: Problems) -> tuple[Floats, Ints]:
    """The times and sizes of the packets to an address, or of all packets. Times count from the first that is kept."""
    counts = Counter(filter(None, capture.destination)).most_common()
    destinations = listed([f"{each} ({count})" for each, count in counts]) if counts else ""
    kept = np.ones(len(capture.time_s), bool)
    if address is not None:
        try:
            wanted = str(ipaddress.ip_address(address.strip()))
        except ValueError:
            raise InputError(f"traffic.arrivals_to = {shown(address)}: wanted one IPv4 or IPv6 address.") from None
        kept = np.array([each == wanted for each in capture.destination])
        if not kept.any():
            found = f"Its packets go to {destinations}" if counts else "It has no IP addresses that can be read"
            problems.refuse(f"no packet goes to traffic.arrivals_to = {shown(address)}. {found}")
    elif len(counts) > 1:
        problems.warnings.append(
            f"the capture's packets go to {destinations}, and all are replayed as downlink traffic; "
            "to keep those to one address, set traffic.arrivals_to"
        )
    if capture.is_cut_short:
        problems.warnings.append(f"the capture ends in the middle of a packet, after {len(kept)} whole ones")
    time_s = capture.time_s[kept]
    return (time_s - time_s.min()).round(9), capture.size_bytes[kept]
