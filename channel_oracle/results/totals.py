"""Running totals of a run, in constant memory, and the summary's metrics that follow from them."""

import hashlib
import logging
import math
import operator
from collections import Counter, defaultdict
from typing import Any, Protocol

import numpy as np

from channel_oracle.mobiles.queues import Queues
from channel_oracle.results.goodput import GoodputTotals
from channel_oracle.results.interference import ReceivedInterference
from channel_oracle.results.movement import HandoverCounts
from channel_oracle.results.primaries import PrimaryTotals
from channel_oracle.results.record import LOSS_REASONS, FrameRecord
from channel_oracle.results.traffic import queue_warnings, traffic_columns, traffic_metrics
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.geometry import Drop
from common.protocol.messages import Diagnostics

MOST_EVENTS = 1000
MOST_NOTICES = 20
_MOSTLY_CONTROL = 0.9  # of the air time
log = logging.getLogger("cogrelay")


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


class Digest(Protocol):
    """A running SHA-256. The Gymnasium environment replaces that of `hashlib` with one that can be pickled."""

    def update(self, data: memoryview, /) -> None: ...
    def hexdigest(self) -> str: ...


class RunTotals:
    def __init__(self, scenario: Scenario, drop: Drop, queues: Queues | None = None) -> None:
        self._scenario, self._drop, self._queues = scenario, drop, queues
        self.frames = 0
        self.dropped: defaultdict[str, Counter[str]] = defaultdict(Counter)  # discarded messages, by node and reason
        self.primaries = PrimaryTotals(scenario, drop) if drop.primaries else None
        self._events: list[dict[str, Any]] = []
        self._events_omitted = 0
        self._notices: set[str] = set()
        self.digest: Digest = hashlib.sha256()
        self._goodput = GoodputTotals(scenario, len(drop.cluster))
        self._received = ReceivedInterference(drop.interference_limit)
        self._handovers = HandoverCounts(scenario.run.frame_ms)
        self._loss_counts, self._loss_bits = [0] * len(LOSS_REASONS), [0.0] * len(LOSS_REASONS)
        self._packets = self._collisions = self._stopped_solves = self._frames_with_outer_users = 0
        self._report_bytes = self._grant_bytes = self._reports_used = self._report_ages = 0
        self._relayed = self._left_over = self._peak = self._access = self._gap = self._control_share = 0.0
        self._held = self._padding = 0.0
        self._unrounded: dict[str, float] = defaultdict(float)  # this and the next are by node
        self._rounded: dict[str, float] = defaultdict(float)

    def note(self, frame: int, node: str, event: str, detail: str) -> None:
        if len(self._events) < MOST_EVENTS:
            log.info("frame %d: %s %s (%s)", frame, node, event, detail)
            self._events.append({"frame": frame, "node": node, "event": event, "detail": detail})
        else:
            self._events_omitted += 1

    def add_notice(self, text: str) -> None:
        """A warning from an agent. Several agents may send the same."""
        if len(self._notices) < MOST_NOTICES:
            self._notices.add(text)

    def add_diagnostics(self, node: str, diagnostics: Diagnostics) -> None:
        if diagnostics.gap > self._gap:
            self._gap = diagnostics.gap
        self._stopped_solves += diagnostics.stopped_solves
        if diagnostics.dropped:
            self.dropped[node].update(diagnostics.dropped)

    def add_rounding(self, node: str, before: float, after: float) -> None:
        """Each node has its own sums, so that the order in which messages arrive cannot change the last digits."""
        self._unrounded[node] += before
        self._rounded[node] += after

    def _rounding_loss(self) -> float | None:
        before, after = math.fsum(self._unrounded.values()), math.fsum(self._rounded.values())
        return _ratio(before - after, before)

    def add_frame(self, record: FrameRecord) -> None:
        outcome, status = record.outcome, record.status
        self.frames += 1
        self.digest.update(outcome.decisions.data)
        self.digest.update(outcome.arrived.data)
        self._goodput.add_frame(record)
        self._loss_counts = list(map(operator.add, self._loss_counts, record.loss_counts))
        self._loss_bits = list(map(operator.add, self._loss_bits, record.loss_bits))
        self._packets += record.packets_delivered
        self._report_bytes += status.report_bytes
        self._grant_bytes += status.grant_bytes
        self._control_share += record.control_share
        self._reports_used += len(status.report_ages)
        self._report_ages += sum(status.report_ages)
        self._relayed += record.bits_relayed
        self._left_over += record.bits_dropped
        self._held += record.bits_buffered
        self._padding += record.bits_padding
        self._peak = max(self._peak, outcome.expected_peak)
        self._collisions += outcome.interference.collisions
        self._received.add_frame(outcome.interference)
        if not math.isnan(outcome.access):
            self._access += outcome.access
            self._frames_with_outer_users += 1
        if self.primaries:
            self.primaries.add_frame(record)
        for handover in record.handovers:
            self._handovers.add(handover)

    def warnings(self) -> list[str]:
        """What a reader of the results so far needs to know."""
        most, queues = self._scenario.primary.max_collision, self._queues
        warnings = [*sorted(self._notices), *(self.primaries or self._received).warnings()]
        warnings += queue_warnings(self._queues)
        had_data = ~queues.has_queue | (queues.packets("offered") > 0) if queues else True
        if most < 1.0 and np.any((self._goodput.by_user() == 0) & (self._goodput.frames_present > 0) & had_data):
            warnings.append(
                "some users got nothing. Their sensing may never be certain enough for "
                f"primary.max_collision = {most:g}"
            )
        if self._control_share > _MOSTLY_CONTROL * self.frames:
            warnings.append(
                f"control messages took {self._control_share / self.frames:.0%} of the air time. Raise "
                'control.bits_per_symbol or control.period_frames, or set control.coding = "compact"'
            )
        return warnings

    def users(self) -> dict[str, Any]:
        """The columns of users.csv, as arrays. A moving user's cluster, position and gains are those at its start."""
        drop, goodput, present = self._drop, self._goodput.by_user(), self._goodput.frames_present
        return {
            "user": np.arange(len(goodput)),
            "cluster": drop.cluster,
            "x_m": drop.position_m[:, 0],
            "y_m": drop.position_m[:, 1],
            "goodput": goodput,
            "goodput_mbps": goodput * self._goodput.mbps_per_rate,
            "distance_m": np.hypot(*drop.position_m.T),
            "gain_db": 10.0 * np.log10(drop.gain[drop.backhauls :]),
            "bs_gain_db": 10.0 * np.log10(drop.bs_gain),
            "priority": drop.priority,
            "name": np.array(drop.names, object),
            **traffic_columns(self._queues, self._scenario, present, len(goodput)),
            **({"frames_present": present.copy()} if len(drop.moving) else {}),
        }

    def metrics(self) -> dict[str, Any]:
        """The part of the summary that does not depend on the engine or the clock."""
        frames, outages = max(self.frames, 1), self._loss_counts[LOSS_REASONS.index("outage")]
        control_bytes = (self._report_bytes + self._grant_bytes) / frames
        return {
            "frames": self.frames,
            **self._goodput.metrics(self.frames),
            "access_probability": _ratio(self._access, self._frames_with_outer_users),
            "outage_measured": _ratio(outages, outages + self._packets),
            "outage_target": self._scenario.radio.outage,
            "packets_delivered": self._packets,
            "primary_collisions": self._collisions,
            "interference_peak": self._peak,
            "interference_limit": self._drop.interference_limit,
            **self._received.metrics(),
            "bits_decoded_at_relays": self._relayed,
            "bits_dropped_at_relays": self._left_over,
            "bits_held_at_relays": max(self._held, 0.0),
            "bits_padding": self._padding,
            **traffic_metrics(self._queues, self._scenario, self.frames),
            "rounding_loss": self._rounding_loss(),
            "control_bytes_per_frame": control_bytes,
            "report_bytes_per_frame": self._report_bytes / frames,
            "control_bits_per_frame": 8 * control_bytes,
            "control_air_share": self._control_share / frames,
            "report_age_frames": _ratio(self._report_ages, self._reports_used),
            "handovers": self._handovers.handovers,
            "ping_pongs": self._handovers.ping_pongs,
            "solver_worst_gap": self._gap,
            "solver_stopped": self._stopped_solves,
            "losses": {
                reason: {"count": count, "bits": bits}
                for reason, count, bits in zip(LOSS_REASONS, self._loss_counts, self._loss_bits, strict=True)
            },
            "dropped_messages": {node: dict(counts) for node, counts in sorted(self.dropped.items()) if counts},
            "events": list(self._events),
            "events_omitted": self._events_omitted,
            "digest": self.digest.hexdigest(),
        }
