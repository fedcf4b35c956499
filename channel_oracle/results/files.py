"""The result files that grow as a run goes, and users.csv."""

import contextlib
import csv
import io
import math
import os
from pathlib import Path
from typing import Any

import msgpack
import msgspec

from channel_oracle.inputs.table import spreadsheet_text
from channel_oracle.results.folder import cannot_write, replace_file
from channel_oracle.results.record import LOSS_REASONS, FrameRecord
from channel_oracle.results.trace import trace_frame, trace_header
from channel_oracle.results.traffic import DELAYS
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.arrivals import has_queue
from channel_oracle.truth.geometry import Drop
from common.scheduling.scheme import Declaration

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
    """An unbuffered file of whole records: a kill loses none, and a full disk leaves no half of one."""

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


class RunFiles:
    def __init__(self, folder: Path, scenario: Scenario, scheme: Declaration, drop: Drop, *, trace: bool) -> None:
        self.folder, self._drop = folder, drop
        self._frames = _Log(folder / "frames.csv")
        clusters = range(scenario.cell.relays + 1)
        by_cluster = [f"goodput_cluster_{cluster}" for cluster in clusters]
        if has_queue(scenario, drop).any():
            by_cluster += [f"{QUEUED_PREFIX}{cluster}" for cluster in clusters]
        self._cluster_of = drop.cluster.tolist()
        self._frames.append(",".join([*FRAME_COUNTS, *FRAME_AMOUNTS, *by_cluster]).encode() + b"\n")
        self._trace = _Log(folder / "trace.msgpack") if trace else None
        if self._trace:
            self._trace.append(msgpack.packb(trace_header(scenario, scheme, drop)))

    def add_frame(self, record: FrameRecord) -> None:
        if self._trace:
            self._trace.append(msgpack.packb(trace_frame(record, self._drop)))
        row = (
            record.frame,
            record.air.collisions,
            record.attendance.report_bytes + record.attendance.grant_bytes,
            record.loss_counts[-1],
            record.goodput_by_cluster[0] + record.goodput_outer,
            record.goodput_by_cluster[0],
            record.goodput_outer,
            record.mobiles.averages.sum_log,
            record.air.expected_peak,
            *record.loss_bits,
            record.bits_dropped,
            sum(record.air.received) / record.air.slots,
            max(record.air.received, default=0.0),
            *record.goodput_by_cluster,
            *self._queued_by_cluster(record),
        )
        self._frames.append(msgspec.json.encode(row)[1:-1] + b"\n")  # as exact as repr, and ten times as fast

    def _queued_by_cluster(self, record: FrameRecord) -> list[int]:
        if record.mobiles.queues is None:
            return []
        queued = [0] * len(record.goodput_by_cluster)
        for user, queue in record.mobiles.queues.by_user.items():
            queued[self._cluster_of[user]] += queue.queued
        return queued

    def write_users(self, columns: dict[str, Any]) -> None:
        plain = {name: column.tolist() for name, column in columns.items()}
        plain |= {name: [None if math.isnan(delay) else delay for delay in plain[name]] for name in DELAYS}
        plain["name"] = [spreadsheet_text(name) for name in plain["name"]]
        text = io.StringIO()
        csv.writer(text).writerows([plain, *zip(*plain.values(), strict=True)])
        replace_file(self.folder / "users.csv", text.getvalue())

    def close(self) -> None:
        self._frames.close()
        if self._trace:
            self._trace.close()
