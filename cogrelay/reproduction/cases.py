"""The cells that the figures are made from, and the outcomes of their drops."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from channel_oracle.scenario.model import Scenario
from cogrelay import theory
from cogrelay.schemes.table import rules_of
from cogrelay.sweeps.job import Outcome, pack_job

OURS, PAPERS = "decentralized", "paper-pfs"
BASELINE_0, BASELINE_1, BASELINE_2, BASELINE_3 = "no-relay-naive", "ssa", "no-relay", "baseline-3"
COMPARED = (OURS, PAPERS, BASELINE_1, BASELINE_2, BASELINE_3)


class Effort(NamedTuple):
    frames: int
    drops: int


FULL, QUICK = Effort(frames=2000, drops=8), Effort(frames=250, drops=4)


class Case(NamedTuple):
    """A series, which is a scheme or baseline 3, on the paper's cell with these keys changed."""

    series: str
    changes: Mapping[str, Any] = {}

    def scenario(self, frames: int, drop: int) -> Scenario:
        scheme = BASELINE_2 if self.series == BASELINE_3 else self.series
        changes = {**self.changes, "scheduler.scheme": scheme, "run.frames": frames}
        changes["run.seed"] = Scenario().run.seed + drop
        if not rules_of(scheme).uses_relays:  # they have no backhaul, so one run serves for every gain
            changes.pop("radio.backhaul_gain_db", None)
        scenario = Scenario().replace(changes)
        if self.series != BASELINE_3:
            return scenario
        quiet = theory.baseline3_relay_activity(activity=scenario.primary.activity, relays=scenario.cell.relays)
        return scenario.replace({"primary.relay_activity": quiet})


@dataclass(frozen=True)
class Axis:
    """What a figure varies. `column` names it in CSV files, and `at` words one of its values."""

    column: str
    label: str
    at: str
    values: tuple[float, ...]
    changes: Callable[[float], dict[str, Any]]
    logarithmic: bool = False

    def case(self, series: str, value: float) -> Case:
        return Case(series, self.changes(value))

    def cases(self, series: Iterable[str]) -> list[Case]:
        return [self.case(name, value) for name in series for value in self.values]


def _key_axis(key: str, label: str, at: str, *values: float, logarithmic: bool = False) -> Axis:
    return Axis(key, label, at, values, lambda value: {key: value}, logarithmic)


def _in_the_papers_ratio(users: float) -> dict[str, Any]:
    return {"cell.direct_users": users / 4, "cell.users_per_relay": users / 8}


def _theorems_cell(users: float) -> dict[str, Any]:
    """Perfect knowledge, no interference limit, and a backhaul that one idle subchannel is enough for."""
    return {
        "cell.relays": 1,
        "cell.direct_users": 0,
        "cell.users_per_relay": users,
        "radio.csit_error": 0.0,
        "radio.outage": 1e-6,
        "radio.backhaul_gain_db": 150.0,
        "primary.false_alarm": 0.0,
        "primary.detection": 1.0,
        "primary.interference_db": 150.0,
        "primary.coherence_frames": 1,  # the same mean as with any other value, and the least noise
    }


ACTIVITY = _key_axis("primary.activity", "Primary users' activity (probability)", "activity {:g}", 0.1, 0.3, 0.5, 0.7)
SNR = _key_axis("radio.snr_db", "SNR at the cell's rim (dB)", "{:g} dB", -10, 0, 10, 20)
CSIT_ERROR = _key_axis(
    "radio.csit_error", r"CSIT error $\sigma_e^2$ (variance)", "σe² = {:g}", 0.001, 0.01, 0.1, 0.3, logarithmic=True
)
BACKHAUL = _key_axis("radio.backhaul_gain_db", "Antenna gain on the BS-relay links (dB)", "{:g} dB", 0, 10, 20, 30)
USERS = Axis("users", "Users in the cell", "{:g} users", (16, 40, 80, 160), _in_the_papers_ratio, logarithmic=True)
CLUSTER_SIZE = Axis(
    "cell.users_per_relay", "Users of the relay, K", "K = {:g}", (2, 5, 15, 50), _theorems_cell, logarithmic=True
)


@dataclass
class Runs:
    """Outcomes by the hash of their job, so that figures which share a point share its runs."""

    effort: Effort
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    def jobs(self, case: Case) -> dict[str, bytes]:
        scenarios = (case.scenario(self.effort.frames, drop) for drop in range(self.effort.drops))
        jobs = (pack_job(scenario, user_columns=("goodput", "distance_m", "gain_db")) for scenario in scenarios)
        return {hashlib.sha256(job).hexdigest()[:16]: job for job in jobs}

    def enter(self, name: str, outcome: Outcome) -> None:
        if outcome["status"] == "complete":
            self.outcomes[name] = outcome

    def cover(self, cases: Iterable[Case]) -> bool:
        return all(name in self.outcomes for case in cases for name in self.jobs(case))

    def of(self, case: Case) -> list[Outcome]:
        """One outcome per drop, in the same order for every case."""
        return [self.outcomes[name] for name in self.jobs(case)]
