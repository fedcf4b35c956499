"""The numbers that figures and claims take from one run, and their units."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.geometry import make_drop
from channel_oracle.truth.link_budget import mbps_per_rate
from cogrelay import theory
from cogrelay.reports.measure import Measure
from cogrelay.sweeps.job import Outcome
from common.arrays import Floats

RATE = "bit/s/Hz of one subchannel"  # the unit of the runs' results; what is shown is in Mbit/s
MBPS_PER_RATE = mbps_per_rate(Scenario())  # No case changes the bandwidth or the number of subchannels.


def shown_scale(unit: str) -> float:
    """What a number in this unit is multiplied by before it is shown."""
    return MBPS_PER_RATE if unit == RATE else 1.0


def interval_cells(mean: float, half_width: float, unit: str) -> dict[str, Any]:
    """A mean with its interval as cells of a CSV row, and in Mbit/s as well if it is a rate."""
    cells = {"mean": mean, "low_95": mean - half_width, "high_95": mean + half_width}
    cells |= {f"{name}_mbps": value * MBPS_PER_RATE if unit == RATE else math.nan for name, value in cells.items()}
    return {**{name: None if math.isnan(value) else value for name, value in cells.items()}, "unit": unit}


def _from_summary(name: str, label: str, noun: str, unit: str = "") -> Measure:
    return Measure(name, label, noun, operator.itemgetter(name), unit)


def _goodput(name: str, noun: str) -> Measure:
    return _from_summary(name, f"{noun.capitalize()} (Mbit/s)", noun, RATE)


def _sum_log(outcome: Outcome) -> float:
    return -math.inf if outcome["starved_users"] else float(outcome["sum_log_goodput"])


def _sum_log_kbps(outcome: Outcome) -> float:
    return _sum_log(outcome) + len(outcome["users"]["goodput"]) * math.log(1000 * MBPS_PER_RATE)


def _fair_total(outcome: Outcome) -> float:
    """The total goodput that gives the same sum-log if it is shared equally. Unlike sum-log, it has a unit."""
    users = len(outcome["users"]["goodput"])
    return users * math.exp(_sum_log(outcome) / users)


def _formula(name: str, label: str, throughput: Callable[..., float | Floats], *, relayed: bool = True) -> Measure:
    """The formula's total for a run with outer users alone, at that drop's own gains."""

    def total(outcome: Outcome) -> float:
        scenario = outcome["scenario"]
        cell, drop = scenario.cell, make_drop(scenario)
        sender = {"power": drop.power_rs} if relayed else {"power": drop.power_bs, "relays": cell.relays}
        each = throughput(
            gain=10.0 ** (np.array(outcome["users"]["gain_db"]) / 10.0),
            subchannels=cell.subchannels,
            users_per_relay=cell.users_per_relay,
            activity=scenario.primary.activity,
            **sender,
        )
        return float(np.sum(each))

    return Measure(name, label, label, total, RATE)


def ratio_to(formula: Measure, measure: Measure) -> Measure:
    name, noun = ("integral", "Theorem 1's integral") if formula is INTEGRAL else ("formula", "the formula")
    return Measure(
        f"ratio_to_{name}", f"Ratio to {noun}", f"ratio to {noun}", lambda run: measure.of(run) / formula.of(run)
    )


def relative(measure: Measure) -> Measure:
    """The measure over that of the run under the outcome's key "reference". It is NaN if the latter is 0."""
    return Measure(
        f"relative_{measure.name}",
        f"Relative {measure.noun}",
        f"relative {measure.noun}",
        lambda run: measure.of(run) / (measure.of(run["reference"]) or math.nan),
    )


SUM_LOG = Measure("sum_log_goodput", f"Σ ln(goodput in {RATE})", "sum-log", _sum_log, f"sum of ln({RATE})")
SUM_LOG_KBPS = Measure(
    "sum_log_goodput_kbps", "Σ ln(goodput in kbit/s)", "sum-log of kbit/s", _sum_log_kbps, "sum of ln(kbit/s)"
)
FAIR_TOTAL = Measure(
    "users_times_geometric_mean", "Users × geometric mean goodput (Mbit/s)", "users × geometric mean", _fair_total, RATE
)
GEOMETRIC_MEAN = Measure(
    "geometric_mean_goodput",
    "Geometric mean goodput (Mbit/s)",
    "geometric mean goodput",
    lambda outcome: _fair_total(outcome) / len(outcome["users"]["goodput"]),
    RATE,
)
TOTAL = _goodput("goodput_total", "total goodput")
INNER = _goodput("goodput_inner", "inner users' goodput")
OUTER = _goodput("goodput_outer", "outer users' goodput")
EDGE = _goodput("goodput_p5", "5th-percentile goodput")
ACCESS = _from_summary("access_probability", "Outer users' access (probability)", "access")
FAIRNESS = _from_summary("jain_index", "Jain's index", "Jain's index")
OUTAGE = _from_summary("outage_measured", "Packets lost to outage (share)", "share lost")
REPORT_SIZE = _from_summary("report_bytes_per_frame", "Reports (bytes a frame)", "report size", "bytes")
INTERFERENCE = Measure(
    "interference_received_over_limit",
    "Mean interference in all slots, over the limit",
    "interference over the limit, in all slots",
    lambda outcome: outcome["interference_received_mean"] / outcome["interference_limit"],
)
ACTIVE_INTERFERENCE = Measure(
    "interference_received_active_over_limit",
    "Mean interference in active slots, over the limit",
    "interference over the limit, in active slots",
    lambda outcome: (outcome["interference_received_active_mean"] or 0.0) / outcome["interference_limit"],
)
CONTROL_BITS = _from_summary("control_bits_per_frame", "Control bits a frame", "control bits a frame", "bits")
CONTROL_SHARE = _from_summary("control_air_share", "Air time taken by control (share)", "control's share of air time")
SHARE = Measure(
    "share_of_optimum",
    "Share of the centralized optimum",
    "share of the optimum",
    lambda outcome: outcome["distributed"] / outcome["optimum"] if outcome["optimum"] else 1.0,
)
INTEGRAL = _formula("theorem-integral", "Theorem 1, integral", theory.relay_throughput)
LARGE_K = _formula("theorem-large-k", "Theorem 1, large-K form", theory.relay_throughput_large_cluster)
NO_RELAY_FORMULA = _formula("no-relay-formula", "the paper's formula", theory.no_relay_throughput, relayed=False)
