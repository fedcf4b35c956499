"""The numbers that figures and claims take from one run."""

import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from channel_oracle.truth.geometry import make_drop
from cogrelay import theory
from cogrelay.reproduction.cases import CLUSTER_SIZE, OURS
from cogrelay.sweeps.job import Outcome
from common.arrays import Floats


class Measure(NamedTuple):
    name: str
    label: str
    of: Callable[[Outcome], float]


def _from_summary(name: str, label: str) -> Measure:
    return Measure(name, label, operator.itemgetter(name))


def _sum_log(outcome: Outcome) -> float:
    return -math.inf if outcome["starved_users"] else float(outcome["sum_log_goodput"])


def _fair_total(outcome: Outcome) -> float:
    """The total that equal shares would need to have the same sum-log. Unlike that, it compares across sizes."""
    users = len(outcome["users"]["goodput"])
    return users * math.exp(_sum_log(outcome) / users)


def _by_theorem(formula: Callable[..., float | Floats]) -> Callable[[Outcome], float]:
    """The formula's total for the users of a run on CLUSTER_SIZE, with that drop's own gains."""

    def total(outcome: Outcome) -> float:
        gain = 10.0 ** (np.array(outcome["users"]["gain_db"]) / 10.0)
        scenario = CLUSTER_SIZE.case(OURS, len(gain)).scenario(frames=1, drop=0)
        throughput = formula(
            gain=gain,
            power=make_drop(scenario).power_rs,
            subchannels=scenario.cell.subchannels,
            users_per_relay=len(gain),
            activity=scenario.primary.activity,
        )
        return float(np.sum(throughput))

    return total


SUM_LOG = Measure("sum_log_goodput", "Sum over users of ln(goodput in bit/s/Hz)", _sum_log)
FAIR_TOTAL = Measure("users_times_geometric_mean", "Users × geometric mean goodput (bit/s/Hz)", _fair_total)
ACCESS = _from_summary("access_probability", "Outer users' access (probability)")
TOTAL = _from_summary("goodput_total", "Total goodput (bit/s/Hz)")
INNER = _from_summary("goodput_inner", "Inner users' goodput (bit/s/Hz)")
OUTER = _from_summary("goodput_outer", "Outer users' goodput (bit/s/Hz)")
EDGE = _from_summary("goodput_p5", "5th-percentile user's goodput (bit/s/Hz)")
FAIRNESS = _from_summary("jain_index", "Jain's index")
OUTAGE = _from_summary("outage_measured", "Packets lost to outage (share)")
INTEGRAL = Measure("theorem-integral", "Theorem 1, integral", _by_theorem(theory.relay_throughput))
LARGE_K = Measure("theorem-large-k", "Theorem 1, large-K form", _by_theorem(theory.relay_throughput_large_cluster))


def over_integral(measure: Measure) -> Measure:
    return Measure(
        "ratio_to_integral",
        "Ratio to Theorem 1's integral",
        lambda outcome: measure.of(outcome) / INTEGRAL.of(outcome),
    )
