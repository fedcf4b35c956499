"""Running totals of a run, in constant memory, and the figures made from them."""

import hashlib
import logging
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from channel_oracle.mobiles.queues import Queues
from channel_oracle.results.interference import ReceivedInterference
from channel_oracle.results.record import LOSS_REASONS, FrameRecord
from channel_oracle.results.traffic import delay_distribution, queue_warnings, traffic_columns, traffic_figures
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.geometry import Drop
from common.protocol.messages import Diagnostics

MOST_EVENTS = 1000
log = logging.getLogger("cogrelay")


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


class Ledger:
    def __init__(self, scenario: Scenario, drop: Drop, queues: Queues | None = None) -> None:
        self._scenario, self._drop, self._queues = scenario, drop, queues.by_user if queues else {}
        self.frames = 0
        self.dropped: defaultdict[str, Counter[str]] = defaultdict(Counter)  # messages, by node and reason
        self._events: list[dict[str, Any]] = []
        self._events_omitted = 0
        self._digest = hashlib.sha256()
        self._received = ReceivedInterference(drop.interference_limit)
        self._goodput = np.zeros(len(drop.cluster))
        self._loss_counts, self._loss_bits = [0] * len(LOSS_REASONS), [0.0] * len(LOSS_REASONS)
        self._packets = self._collisions = self._report_bytes = self._grant_bytes = self._stopped_solves = 0
        self._relayed = self._left_over = self._peak = self._access = self._gap = 0.0
        self._held = self._padding = self._unrounded = self._rounded = 0.0

    def note(self, frame: int, node: str, event: str, detail: str) -> None:
        if len(self._events) < MOST_EVENTS:
            log.info("frame %d: %s %s (%s)", frame, node, event, detail)
            self._events.append({"frame": frame, "node": node, "event": event, "detail": detail})
        else:
            self._events_omitted += 1

    def add_diagnostics(self, node: str, diagnostics: Diagnostics) -> None:
        if diagnostics.gap > self._gap:
            self._gap = diagnostics.gap
        self._stopped_solves += diagnostics.stopped_solves
        if diagnostics.dropped:
            self.dropped[node].update(diagnostics.dropped)

    def add_rounding(self, before: float, after: float) -> None:
        self._unrounded += before
        self._rounded += after

    def add_frame(self, record: FrameRecord) -> None:
        self.frames += 1
        self._digest.update(record.air.decisions.data)
        self._digest.update(record.air.arrived.data)
        self._goodput += record.goodput
        for reason in range(len(LOSS_REASONS)):
            self._loss_counts[reason] += record.loss_counts[reason]
            self._loss_bits[reason] += record.loss_bits[reason]
        self._packets += record.packets_delivered
        self._collisions += record.air.collisions
        self._report_bytes += record.attendance.report_bytes
        self._grant_bytes += record.attendance.grant_bytes
        self._relayed += record.bits_relayed
        self._left_over += record.bits_dropped
        self._held += record.bits_buffered
        self._padding += record.bits_padding
        self._peak = max(self._peak, record.air.expected_peak)
        self._access += record.air.channel.access
        self._received.add_frame(record.air.received, record.air.slots, record.air.channel.active_slots)

    def warnings(self) -> list[str]:
        """What the results so far should not be read without."""
        most = self._scenario.primary.max_collision
        warnings = [*self._received.warnings(), *queue_warnings(self._queues.values())]
        starved = (
            user
            for user in np.flatnonzero(self._goodput == 0).tolist()
            if user not in self._queues or self._queues[user].offered
        )
        if self.frames and most < 1.0 and next(starved, None) is not None:
            warnings.append(f"some users got nothing; few sensors may never meet primary.max_collision = {most:g}")
        return warnings

    @property
    def _mbps_per_rate(self) -> float:
        return self._scenario.radio.bandwidth_mhz / self._scenario.cell.subchannels

    def users(self) -> dict[str, Any]:
        """The columns of users.csv, as arrays."""
        drop, goodput = self._drop, self._goodput / max(self.frames, 1)
        return {
            "user": np.arange(len(goodput)),
            "cluster": drop.cluster,
            "x_m": drop.position_m[:, 0],
            "y_m": drop.position_m[:, 1],
            "goodput": goodput,
            "goodput_mbps": goodput * self._mbps_per_rate,
            "distance_m": np.hypot(*drop.position_m.T),
            "gain_db": 10.0 * np.log10(drop.gain[drop.backhauls :]),
            "bs_gain_db": 10.0 * np.log10(drop.bs_gain),
            "priority": drop.priority,
            "name": np.array(drop.names, object),
            **traffic_columns(self._queues, len(goodput), self._scenario.run.frame_ms),
        }

    def figures(self) -> dict[str, Any]:
        """The part of the summary that does not depend on the engine or the clock."""
        frames, inner = max(self.frames, 1), self._drop.cluster == 0
        goodput = self._goodput / frames
        parts = {"total": goodput.sum(), "inner": goodput[inner].sum(), "outer": goodput[~inner].sum()}
        relative = goodput / goodput.max() if goodput.any() else goodput
        outages = self._loss_counts[LOSS_REASONS.index("outage")]
        return {
            "frames": self.frames,
            **{f"goodput_{part}": float(rate) for part, rate in parts.items()},
            **{f"goodput_{part}_mbps": float(rate) * self._mbps_per_rate for part, rate in parts.items()},
            "spectral_efficiency": float(parts["total"]) / self._scenario.cell.subchannels,
            "sum_log_goodput": float(np.log(goodput).sum()) if goodput.all() else None,
            "starved_users": int((goodput == 0).sum()),
            "jain_index": _ratio(float(relative.sum() ** 2), float(len(relative) * np.square(relative).sum())),
            "goodput_p5": float(np.percentile(goodput, 5)),
            "access_probability": None if inner.all() else self._access / frames,
            "outage_measured": _ratio(outages, outages + self._packets),
            "outage_target": self._scenario.radio.outage,
            "packets_delivered": self._packets,
            "primary_collisions": self._collisions,
            "interference_peak": self._peak,
            "interference_limit": self._drop.interference_limit,
            **self._received.figures(),
            "bits_decoded_at_relays": self._relayed,
            "bits_dropped_at_relays": self._left_over,
            "bits_held_at_relays": max(self._held, 0.0),
            "bits_padding": self._padding,
            **traffic_figures(self._queues.values(), self._scenario.run.frame_ms),
            "delay_distribution": delay_distribution(self._queues.values()),
            "rounding_loss": _ratio(self._unrounded - self._rounded, self._unrounded),
            "control_bytes_per_frame": (self._report_bytes + self._grant_bytes) / frames,
            "report_bytes_per_frame": self._report_bytes / frames,
            "solver_worst_gap": self._gap,
            "solver_stopped": self._stopped_solves,
            "losses": {
                reason: {"count": count, "bits": bits}
                for reason, count, bits in zip(LOSS_REASONS, self._loss_counts, self._loss_bits, strict=True)
            },
            "dropped_messages": {node: dict(counts) for node, counts in sorted(self.dropped.items()) if counts},
            "events": list(self._events),
            "events_omitted": self._events_omitted,
            "digest": self._digest.hexdigest(),
        }
