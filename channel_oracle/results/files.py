"""Writes a run's tables and its trace."""

import contextlib
import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgpack
import msgspec

from channel_oracle.core import OracleCore
from channel_oracle.inputs.table import spreadsheet_text
from channel_oracle.results.folder import cannot_write, replace_file
from channel_oracle.results.movement import MOVEMENT_COLUMNS, MovementSamples
from channel_oracle.results.record import LOSS_REASONS, FrameRecord
from channel_oracle.results.trace import Tracer
from channel_oracle.truth.topology import Handover

USERS, FRAMES, TRACE = "users.csv", "frames.csv", "trace.msgpack"
PRIMARIES, HANDOVERS, MOVEMENT = "primaries.csv", "handovers.csv", "movement.csv"
FRAME_COUNTS = ("frame", "primary_collisions", "control_bytes", "nodes_down")
QUEUED_PREFIX = "queued_cluster_"
FRAME_AMOUNTS = (
    "goodput_total",
    "goodput_inner",
    "goodput_outer",
    "sum_log_average",
    "interference_peak",
    *(f"bits_{reason}" for reason in LOSS_REASONS),
    "bits_dropped_at_relays",
    "interference_received_mean",
    "interference_received_peak",
)


class _Log:
    """An unbuffered file of whole records. Killing the process loses none, and a full disk cuts none short."""

    def __init__(self, path: Path) -> None:
        self._path, self._size = path, 0
        try:
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), 0o666)
        except OSError as error:
            raise cannot_write(path, error) from None

    def append(self, record: bytes) -> None:
        try:
            written = os.write(self._descriptor, record)
            while written < len(record):
                written += os.write(self._descriptor, record[written:])
        except OSError as error:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, self._size)
            raise cannot_write(self._path, error) from None
        self._size += written

    def close(self) -> None:
        try:
            os.close(self._descriptor)
        except OSError as error:  # a network file system may report a full disk only now
            raise cannot_write(self._path, error) from None


def _csv_line(numbers: Sequence[float | None]) -> bytes:
    """JSON writes numbers as exactly as `repr` does, and is ten times as fast."""
    return msgspec.json.encode(numbers)[1:-1].replace(b"null", b"") + b"\n"


def _table(folder: Path, name: str, columns: Sequence[str]) -> _Log:
    log = _Log(folder / name)
    log.append(",".join(columns).encode() + b"\n")
    return log


def _write_columns(path: Path, columns: dict[str, Any]) -> None:
    """Replace a table that has names in it. NaN is written as an empty cell."""
    plain = {name: [None if cell != cell else cell for cell in column.tolist()] for name, column in columns.items()}
    plain["name"] = [spreadsheet_text(name or "") for name in plain["name"]]
    text = io.StringIO()
    csv.writer(text).writerows([plain, *zip(*plain.values(), strict=True)])
    replace_file(path, text.getvalue())


class RunFiles:
    def __init__(self, folder: Path, core: OracleCore, *, trace: bool) -> None:
        self.folder, self._totals = folder, core.totals
        clusters, queues = range(core.scenario.cell.relays + 1), core.mobiles.queues
        by_cluster = [f"goodput_cluster_{cluster}" for cluster in clusters]
        by_cluster += [f"{QUEUED_PREFIX}{cluster}" for cluster in clusters if queues]
        self._logs = {FRAMES: _table(folder, FRAMES, [*FRAME_COUNTS, *FRAME_AMOUNTS, *by_cluster])}
        self._samples = MovementSamples(core.scenario, core.drop, queues) if len(core.drop.moving) else None
        if self._samples:
            self._logs[HANDOVERS] = _table(folder, HANDOVERS, Handover._fields)
            self._logs[MOVEMENT] = _table(folder, MOVEMENT, MOVEMENT_COLUMNS)
        self._tracer = Tracer(core) if trace else None
        if self._tracer:
            self._logs[TRACE] = _Log(folder / TRACE)
            self._logs[TRACE].append(msgpack.packb(self._tracer.header()))

    def add_frame(self, record: FrameRecord) -> None:
        if self._tracer:
            self._logs[TRACE].append(msgpack.packb(self._tracer.frame(record)))
        if record.handovers:
            self._logs[HANDOVERS].append(b"".join(map(_csv_line, record.handovers)))
        if self._samples and (samples := self._samples.add_frame(record)):
            self._logs[MOVEMENT].append(b"".join(map(_csv_line, samples)))
        interference = record.outcome.interference
        row = (
            record.frame,
            interference.collisions,
            record.status.report_bytes + record.status.grant_bytes,
            record.loss_counts[-1],
            record.goodput_by_cluster[0] + record.goodput_outer,
            record.goodput_by_cluster[0],
            record.goodput_outer,
            record.sum_log_average,
            record.outcome.expected_peak,
            *record.loss_bits,
            record.bits_dropped,
            sum(interference.powers) / interference.slots,
            max(interference.powers, default=0.0),
            *record.goodput_by_cluster,
            *record.queued_by_cluster,
        )
        self._logs[FRAMES].append(_csv_line(row))

    def write_totals(self) -> None:
        """Replace the tables that have a row for each user, or for each primary user."""
        _write_columns(self.folder / USERS, self._totals.users())
        if self._totals.primaries:
            _write_columns(self.folder / PRIMARIES, self._totals.primaries.columns())

    def close(self) -> None:
        for log in self._logs.values():
            log.close()
