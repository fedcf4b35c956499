"""What is shown of a sweep's runs, and in which units."""

from dataclasses import dataclass

import numpy as np

from cogrelay.sweeps.result import SweepResult
from common.arrays import Floats

GOODPUT, FAIRNESS, PRIMARY_USERS, PACKETS = "Goodput", "Fairness", "Primary users", "Packets"


@dataclass(frozen=True)
class Measure:
    label: str  # with a line break where an axis needs one
    table: str
    plotted: bool = True
    headline: bool = False  # in the terminal and the notebook too

    @property
    def heading(self) -> str:
        return self.label.replace("\n", " ")


TOTAL = Measure("Total goodput (Mbit/s)", GOODPUT, headline=True)
OUTER = Measure("Outer users' goodput\n(Mbit/s)", GOODPUT)
EFFICIENCY = Measure("Spectral efficiency (bit/s/Hz of the whole band)", GOODPUT, plotted=False)
SUM_LOG = Measure("Σ ln(goodput in bit/s/Hz\nof one subchannel)", FAIRNESS, headline=True)
JAIN = Measure("Jain's fairness index", FAIRNESS, headline=True)
RECEIVED = Measure("Mean interference received\n(× the limit)", PRIMARY_USERS, headline=True)
RECEIVED_ACTIVE = Measure("Mean in active slots (× the limit)", PRIMARY_USERS, plotted=False)
RECEIVED_PEAK = Measure("A run's worst slot (× the limit)", PRIMARY_USERS, plotted=False)
EXCEEDED = Measure("Active slots above\nthe limit (%)", PRIMARY_USERS)
DELAY = Measure("Mean delay (ms)", PACKETS, headline=True)
DELAY_TAIL = Measure("99th percentile\nof delay (ms)", PACKETS)
UNDELIVERED = Measure("Packets not\ndelivered (%)", PACKETS)
LOST = Measure("Packets dropped or expired (%)", PACKETS, plotted=False, headline=True)
QUEUED = Measure("Packets still queued (%)", PACKETS, plotted=False, headline=True)


def measured(sweep: SweepResult) -> dict[Measure, Floats]:
    """Each measure's value [row], or NaN. A table's measures are left out if no run has any of them."""
    rows, limit = sweep.rows, sweep.rows["interference_limit"]
    offered = np.where(rows["traffic_offered"] > 0, rows["traffic_offered"], np.nan)
    values = {
        TOTAL: rows["goodput_total_mbps"],
        OUTER: rows["goodput_outer_mbps"],
        EFFICIENCY: rows["goodput_total"] / rows.get("cell.subchannels", sweep.scenario.cell.subchannels),
        SUM_LOG: rows["sum_log_goodput"],
        JAIN: rows["jain_index"],
        RECEIVED: rows["interference_received_mean"] / limit,
        RECEIVED_ACTIVE: rows["interference_received_active_mean"] / limit,
        RECEIVED_PEAK: rows["interference_received_peak"] / limit,
        EXCEEDED: 100 * rows["interference_exceeded"],
        DELAY: rows["delay_mean_ms"],
        DELAY_TAIL: rows["delay_p99_ms"],
        UNDELIVERED: 100 * (offered - rows["traffic_delivered"]) / offered,
        LOST: 100 * (rows["traffic_dropped"] + rows["traffic_expired"]) / offered,
        QUEUED: 100 * rows["traffic_queued"] / offered,
    }
    tables = {GOODPUT, FAIRNESS, *(measure.table for measure, column in values.items() if np.isfinite(column).any())}
    return {measure: column for measure, column in values.items() if measure.table in tables}
