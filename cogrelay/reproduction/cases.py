"""The cells that the figures are made from, and the outcomes of their drops."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from channel_oracle.scenario.model import Scenario
from cogrelay import theory
from cogrelay.reproduction.optimum_job import pack_weighing
from cogrelay.schemes.table import rules_of
from cogrelay.sweeps.job import Outcome, pack_job

OURS, PAPERS, PAPERS_QOS, THEOREMS_RULE = "decentralized", "paper-pfs", "paper-qos", "max-fading"
BASELINE_0, BASELINE_1, BASELINE_2, BASELINE_3 = "no-relay-naive", "ssa", "no-relay", "baseline-3"
COMPARED = (OURS, PAPERS, BASELINE_1, BASELINE_2, BASELINE_3)


class Effort(NamedTuple):
    frames: int
    drops: int


FULL, QUICK = Effort(frames=2000, drops=8), Effort(frames=250, drops=4)


class Case(NamedTuple):
    """A series, which is a scheme or baseline 3, on the paper's cell with these keys changed.

    The outcome of a `weighed` case is its share of the optimum, in place of a run's summary.
    """

    series: str
    changes: Mapping[str, Any] = {}
    weighed: bool = False

    @property
    def scheme(self) -> str:
        return BASELINE_2 if self.series == BASELINE_3 else self.series

    def scenario(self, frames: int, drop: int) -> Scenario:
        changes = {**self.changes, "scheduler.scheme": self.scheme, "run.frames": frames}
        changes["run.seed"] = Scenario().run.seed + drop
        if not rules_of(self.scheme).uses_relays:  # they have no backhaul, so one run serves for every gain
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
    scale: Literal["linear", "log", "log-log"] = "linear"

    def case(self, base: Case | str, value: float) -> Case:
        """A case, or a series on the paper's cell, moved to this value."""
        base = Case(base) if isinstance(base, str) else base
        return base._replace(changes={**self.changes(value), **base.changes})


def _setting(key: str, cell: Mapping[str, Any] | None = None) -> Callable[[float], dict[str, Any]]:
    return lambda value: {**(cell or {}), key: value}


def _key_axis(key: str, label: str, at: str, *values: float) -> Axis:
    return Axis(key, label, at, values, _setting(key))


def _in_the_papers_ratio(users: float) -> dict[str, Any]:
    return {"cell.direct_users": users / 4, "cell.users_per_relay": users / 8}


def _alone_on_ample_backhaul(users: float) -> dict[str, Any]:
    """The lemmas' premise, that the BS can always send a relay all that it can use, on one subchannel."""
    return {"cell.relays": 1, "cell.direct_users": 2 * users, "cell.users_per_relay": users, **_AMPLE_BACKHAUL}


def _sensing_error(error: float) -> dict[str, Any]:
    return {"primary.false_alarm": error, "primary.detection": 1 - error}


_AMPLE_BACKHAUL = {"radio.backhaul_gain_db": 150.0}
_SECTION_FIVE = {  # outer users alone, perfect knowledge and no interference limit
    **_AMPLE_BACKHAUL,
    "cell.direct_users": 0,
    "radio.csit_error": 0.0,
    "radio.outage": 1e-6,
    "primary.false_alarm": 0.0,
    "primary.detection": 1.0,
    "primary.interference_db": 150.0,
    "primary.coherence_frames": 1,  # the same mean as with any other value, and the least noise
}
_ONE_CLUSTER = {**_SECTION_FIVE, "cell.relays": 1}
HIGH_SNR = {"radio.snr_db": 30.0}  # the regime that Appendix D takes many users to bring
_EQUAL_USERS = {  # every user has the same gain, so that nothing but K differs between sizes
    **_ONE_CLUSTER,
    **HIGH_SNR,
    "cell.users_per_relay": 16,
    "radio.access_loss_db": (Scenario().radio.access_loss_db[0], 0.0),
    "radio.shadowing_db": 0.0,
    "scheduler.window": 1000,  # well over K, or users would be served in turn whatever their channels
}
TWO_CLASSES = {"scheduler.fairness": "weighted", "scheduler.priorities": [1, 2]}
WEIGHED_PFS, WEIGHED_QOS = Case(PAPERS, weighed=True), Case(PAPERS_QOS, TWO_CLASSES, weighed=True)

_K = "cell.users_per_relay"
ACTIVITY = _key_axis("primary.activity", "Primary users' activity (probability)", "activity {:g}", 0.1, 0.3, 0.5, 0.7)
SNR = _key_axis("radio.snr_db", "SNR at the cell's rim (dB)", "{:g} dB", -10, 0, 10, 20)
CSIT_ERROR = replace(
    _key_axis("radio.csit_error", r"CSIT error $\sigma_e^2$ (variance)", "σe² = {:g}", 0.001, 0.01, 0.1, 0.3),
    scale="log",
)
SENSING_ERROR = Axis(
    "sensing_error",
    "False alarms and missed detections (probability)",
    "error {:g}",
    (0, 0.1, 0.2, 0.4),
    _sensing_error,
)
BACKHAUL = _key_axis("radio.backhaul_gain_db", "Antenna gain on the BS-relay links (dB)", "{:g} dB", 0, 10, 20, 40)
USERS = Axis("users", "Users in the cell", "{:g} users", (16, 40, 80, 160), _in_the_papers_ratio, "log")
CLUSTER_SIZE = Axis(_K, "Users per relay, K", "K = {:g}", (2, 5, 15, 50, 400), _setting(_K, _ONE_CLUSTER), "log")
LAW_SIZE = Axis(
    _K, "Users per relay, K, spaced as ln ln K", "K = {:g}", (4, 16, 64, 256), _setting(_K, _EQUAL_USERS), "log-log"
)
LAW_ACTIVITY = replace(ACTIVITY, changes=_setting(ACTIVITY.column, _EQUAL_USERS))
NO_RELAY_ACTIVITY = replace(ACTIVITY, values=(0.1, 0.2, 0.3, 0.4), changes=_setting(ACTIVITY.column, _SECTION_FIVE))
PREMISE_SIZE = replace(CLUSTER_SIZE, values=(2, 5, 20, 50), changes=_alone_on_ample_backhaul)
CELL_SIZE = replace(CLUSTER_SIZE, values=(2, 5, 20), changes=lambda users: _in_the_papers_ratio(8 * users))


class Job(NamedTuple):
    """One drop of a case. Its `name` is the hash of `packed`, so cases that are the same cell share their runs."""

    name: str
    packed: bytes
    case: Case
    scenario: Scenario


@dataclass
class Runs:
    effort: Effort
    outcomes: dict[str, Outcome] = field(default_factory=dict)  # by the name of their job

    def jobs(self, cases: Iterable[Case]) -> Iterator[Job]:
        for case in cases:
            for drop in range(self.effort.drops):
                scenario = case.scenario(self.effort.frames, drop)
                if case.weighed:
                    packed = pack_weighing(scenario)
                else:
                    packed = pack_job(scenario, user_columns=("goodput", "distance_m", "gain_db"))
                yield Job(hashlib.sha256(packed).hexdigest()[:16], packed, case, scenario)

    def enter(self, name: str, outcome: Outcome) -> None:
        if outcome["status"] == "complete":
            self.outcomes[name] = outcome

    def cover(self, cases: Iterable[Case]) -> bool:
        return all(job.name in self.outcomes for job in self.jobs(cases))

    def of(self, case: Case) -> list[Outcome]:
        """One outcome per drop, with its "scenario", in the same order for every case."""
        return [self.outcomes[job.name] | {"scenario": job.scenario} for job in self.jobs([case])]
