"""The measures of a sweep, and which of them its report shows.

Each `of` here works on whole columns of the sweep's rows, and returns one value for each row.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from channel_oracle.scenario.model import Scenario
from cogrelay.reports.data import SweepData
from cogrelay.reports.measure import Measure
from common.arrays import Columns
from common.errors import InputError, shown, suggestion

MEASURES: dict[str, Measure] = {}  # by name


def _measure(name: str, words: str, unit: str = "", of: Callable[[Columns], Any] | None = None) -> Measure:
    """Add a measure to MEASURES. Without `of`, it is the column of this name."""
    label = f"{words} ({unit})" if unit else words
    MEASURES[name] = Measure(name, label, words, of or operator.itemgetter(name), unit)
    return MEASURES[name]


def _over_limit(column: str, words: str) -> Measure:
    return _measure(
        f"{column}_over_limit", words, "× the limit", lambda rows: rows[column] / rows["interference_limit"]
    )


def _percent_of_offered(name: str, words: str, *columns: str) -> Measure:
    def percent(rows: Columns) -> Any:
        offered = np.where(rows["traffic_offered"] > 0, rows["traffic_offered"], np.nan)
        return 100 * sum(rows[column] for column in columns) / offered

    return _measure(name, words, "%", percent)


def _sum_log(rows: Columns) -> Any:
    """The files have no value where the sum is minus infinity."""
    return np.where(np.isnan(rows["sum_log_goodput"]) & (rows["starved_users"] > 0), -np.inf, rows["sum_log_goodput"])


TOTAL = _measure("goodput_total_mbps", "Total goodput", "Mbit/s")
DELIVERED = _measure("traffic_delivered_mbps", "Whole packets delivered", "Mbit/s")
OUTER = _measure("goodput_outer_mbps", "Outer users' goodput", "Mbit/s")
EFFICIENCY = _measure("spectral_efficiency", "Spectral efficiency", "bit/s/Hz of the whole band")
SUM_LOG = _measure("sum_log_goodput", "Σ ln(goodput in bit/s/Hz of one subchannel)", of=_sum_log)
JAIN = _measure("jain_index", "Jain's fairness index")
RECEIVED = _over_limit("interference_received_mean", "Mean interference received")
RECEIVED_ACTIVE = _over_limit("interference_received_active_mean", "Mean interference in active slots")
WORST_PRIMARY = _over_limit("interference_worst_primary_mean", "Mean interference at the worst primary user while on")
RECEIVED_PEAK = _over_limit("interference_received_peak", "Interference in the worst slot")
EXCEEDED = _measure(
    "interference_exceeded_percent",
    "Active slots above the limit",
    "%",
    lambda rows: 100 * rows["interference_exceeded"],
)
DELAY = _measure("delay_mean_ms", "Mean delay", "ms")
DELAY_TAIL = _measure("delay_p99_ms", "99th percentile of delay", "ms")
UNDELIVERED = _percent_of_offered(
    "traffic_undelivered_percent", "Packets not delivered", "traffic_dropped", "traffic_expired", "traffic_queued"
)
LOST = _percent_of_offered("traffic_lost_percent", "Packets rejected or expired", "traffic_dropped", "traffic_expired")
QUEUED = _percent_of_offered("traffic_queued_percent", "Packets still queued", "traffic_queued")
CONTROL_BITS = _measure("control_bits_per_frame", "Control messages", "bits a frame")
CONTROL_SHARE = _measure("control_air_share", "Share of air time used for control")
REPORT_AGE = _measure("report_age_frames", "Mean age of the reports used", "frames")
HANDOVERS = _measure("handovers", "Handovers in a run")
PING_PONGS = _measure("ping_pongs", "Ping-pong handovers in a run")

_RATE = "bit/s/Hz of one subchannel"
_BITS = f"{_RATE} × frames"
# The measures that can only be exported.
for _name, _words, _unit in (
    ("goodput_mbps", "Goodput", "Mbit/s"),  # of one user
    ("goodput_total", "Total goodput", _RATE),
    ("goodput_inner", "Inner users' goodput", _RATE),
    ("goodput_outer", "Outer users' goodput", _RATE),
    ("goodput_inner_mbps", "Inner users' goodput", "Mbit/s"),
    ("goodput_p5", "5th-percentile goodput", _RATE),
    ("frames", "Length of the run", "frames"),
    ("outage_target", "Target outage probability", ""),
    ("solver_worst_gap", "Solver's largest relative gap", ""),
    ("solver_stopped", "Solves stopped early", ""),
    ("losses_late", "Late control messages", ""),
    ("starved_users", "Users who got nothing", ""),
    ("access_probability", "Outer users' access probability", ""),
    ("outage_measured", "Outage probability", ""),
    ("packets_delivered", "Transmissions decoded", ""),
    ("primary_collisions", "Collisions with primary users", ""),
    ("interference_peak", "Peak expected interference", "× noise"),
    ("interference_limit", "Interference limit", "× noise"),
    ("interference_received_mean", "Mean interference received", "× noise"),
    ("interference_received_active_mean", "Mean interference in active slots", "× noise"),
    ("interference_worst_primary_mean", "Mean interference at the worst primary user while on", "× noise"),
    ("interference_received_peak", "Interference in the worst slot", "× noise"),
    ("interference_exceeded", "Share of active slots above the limit", ""),
    ("bits_decoded_at_relays", "Data decoded at relays", _BITS),
    ("bits_dropped_at_relays", "Data discarded at relays", _BITS),
    ("bits_held_at_relays", "Data still held at relays", _BITS),
    ("bits_padding", "Padding", _BITS),
    ("traffic_offered", "Packets offered", ""),
    ("traffic_delivered", "Packets delivered", ""),
    ("traffic_dropped", "Packets rejected by a full queue", ""),
    ("traffic_expired", "Packets expired", ""),
    ("traffic_queued", "Packets still queued", ""),
    ("delay_p50_ms", "Median delay", "ms"),
    ("rounding_loss", "Share lost to whole subcarriers", ""),
    ("control_bytes_per_frame", "Control messages", "bytes a frame"),
    ("report_bytes_per_frame", "Reports", "bytes a frame"),
    ("losses_outage", "Transmissions lost to outage", ""),
    ("losses_primary_user", "Transmissions lost to primary users", ""),
    ("losses_lost_message", "Control messages lost", ""),
    ("losses_node_down", "Frames missed, summed over nodes", ""),
):
    _measure(_name, _words, _unit)

# The report's tables, by title.
PACKETS, SIGNALLING = "Packets", "Signalling"
TABLES = {
    "Goodput": (TOTAL, DELIVERED, OUTER, EFFICIENCY),
    "Fairness": (SUM_LOG, JAIN),
    "Primary users": (RECEIVED, RECEIVED_ACTIVE, WORST_PRIMARY, RECEIVED_PEAK, EXCEEDED),
    PACKETS: (DELAY, DELAY_TAIL, UNDELIVERED, LOST, QUEUED),
    SIGNALLING: (CONTROL_BITS, CONTROL_SHARE, REPORT_AGE),
    "Handovers": (HANDOVERS, PING_PONGS),
}
_ALWAYS_SHOWN = (TOTAL, OUTER, EFFICIENCY, SUM_LOG, JAIN)
LIMITED = (RECEIVED, WORST_PRIMARY)  # their figures show the limit as a line
PLOTTED = (TOTAL, DELIVERED, OUTER, SUM_LOG, JAIN, *LIMITED, EXCEEDED, DELAY, DELAY_TAIL, UNDELIVERED, HANDOVERS)
HEADLINES = (TOTAL, DELIVERED, SUM_LOG, JAIN, *LIMITED, DELAY, LOST, QUEUED, HANDOVERS)  # for the terminal and notebook


def signalling_measures(sweep: SweepData) -> tuple[Measure, ...]:
    """The measures that join the plots and the headlines if the sweep sets or varies a key of [control]."""
    uses_control = sweep.scenario.control != Scenario().control or any(key.startswith("control.") for key in sweep.vary)
    return TABLES[SIGNALLING] if uses_control else ()


def tables_of(rows: Columns) -> dict[str, tuple[Measure, ...]]:
    """The tables that the report shows. Those of the features that no run used are left out."""

    def is_shown(measure: Measure) -> bool:
        if measure in _ALWAYS_SHOWN:
            return True
        values = rows["handovers"] > 0 if measure in TABLES["Handovers"] else np.isfinite(measure.of(rows))
        return bool(values.any())

    shown = {
        title: tuple(m for m in measures if _can_compute(m, rows) and is_shown(m)) for title, measures in TABLES.items()
    }
    return {title: measures for title, measures in shown.items() if measures}


def _can_compute(measure: Measure, rows: Columns) -> bool:
    try:
        measure.of(rows)
    except KeyError:
        return False
    return True


def find_measure(name: str, rows: Columns, *, of_user: bool) -> Measure:
    """The measure of this name, among those that the rows have the columns for. Raises InputError."""
    numbers = [each for each, column in rows.items() if column.dtype != object and each != "seed" and "." not in each]
    plain = {each: each.replace("_", " ").capitalize() for each in numbers}
    usable = {each: Measure(each, words, words, operator.itemgetter(each)) for each, words in plain.items()}
    usable |= {each: measure for each, measure in MEASURES.items() if _can_compute(measure, rows)}
    if isinstance(name, str) and name in usable:
        return usable[name]
    whose = "one user" if of_user else "the whole cell"
    hint = suggestion(str(name), usable)
    raise InputError(
        f"{shown(str(name))} is not a measure of {whose}.{hint} The measures are: {', '.join(sorted(usable))}."
    )
