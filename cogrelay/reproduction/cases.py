"""The scenarios that the figures are made from, and the results of their runs."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from channel_oracle.scenario.model import Scenario
from cogrelay import theory
from cogrelay.reproduction.optimum_job import pack_share_job
from cogrelay.schemes.plugins import PluginFile
from cogrelay.schemes.table import BUILT_IN, rules_of
from cogrelay.sweeps.job import Outcome, pack_job

OURS, PAPERS, PAPERS_QOS, THEOREMS_RULE = "decentralized", "paper-pfs", "paper-qos", "max-fading"
BASELINE_0, BASELINE_1, BASELINE_2, BASELINE_3 = "no-relay-naive", "ssa", "no-relay", "baseline-3"
BUFFERED, CENTRAL = "buffered", "central-cqi"
COMPARED = (OURS, PAPERS, BASELINE_1, BASELINE_2, BASELINE_3)


class Effort(NamedTuple):
    frames: int
    drops: int


FULL, QUICK = Effort(frames=2000, drops=8), Effort(frames=250, drops=4)


class Case(NamedTuple):
    """One series on the paper's cell, with these keys changed. A series is a scheme or baseline 3.

    If `against_optimum` is set, the result is the scheme's share of the optimum instead of a run's summary.
    """

    series: str
    changes: Mapping[str, Any] = {}
    against_optimum: bool = False

    @property
    def scheme(self) -> str:
        return BASELINE_2 if self.series == BASELINE_3 else self.series

    def scenario(self, frames: int, drop: int) -> Scenario:
        changes = {**self.changes, "scheduler.scheme": self.scheme, "run.frames": frames}
        changes["run.seed"] = Scenario().run.seed + drop
        if not rules_of(self.scheme).uses_relays:  # without relays the backhaul's gain has no effect, so share one run
            changes.pop("radio.backhaul_gain_db", None)
        scenario = Scenario().replace(changes)
        if self.series != BASELINE_3:
            return scenario
        quiet = theory.baseline3_relay_activity(activity=scenario.primary.activity, relays=scenario.cell.relays)
        return scenario.replace({"primary.relay_activity": quiet})


@dataclass(frozen=True)
class Axis:
    """What a figure varies. `column` names it in CSV files, and `at` formats one of its values for the tables."""

    column: str
    label: str
    at: str
    values: tuple[float, ...]
    changes: Callable[[float], dict[str, Any]]
    scale: Literal["linear", "log", "log-log"] = "linear"

    def case(self, base: Case | str, value: float) -> Case:
        """The case at this value of the axis. `base` is a case, or the name of a series on the paper's cell."""
        base = Case(base) if isinstance(base, str) else base
        return base._replace(changes={**self.changes(value), **base.changes})


def _setting(key: str, cell: Mapping[str, Any] | None = None) -> Callable[[float], dict[str, Any]]:
    return lambda value: {**(cell or {}), key: value}


def _key_axis(key: str, label: str, at: str, *values: float) -> Axis:
    return Axis(key, label, at, values, _setting(key))


def _in_the_papers_ratio(users: float) -> dict[str, Any]:
    return {"cell.direct_users": users / 4, "cell.users_per_relay": users / 8}


def _alone_on_ample_backhaul(users: float) -> dict[str, Any]:
    """The cell that the lemmas assume: one subchannel can always carry all the bits that a relay can use."""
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
HIGH_SNR = {"radio.snr_db": 30.0}  # Appendix D assumes that many users lead to a high SNR
_EQUAL_USERS = {  # every user has the same gain, so that nothing but K differs between sizes
    **_ONE_CLUSTER,
    **HIGH_SNR,
    "cell.users_per_relay": 16,
    "radio.access_loss_db": (Scenario().radio.access_loss_db[0], 0.0),
    "radio.shadowing_db": 0.0,
    "scheduler.window": 1000,  # well over K, or users would be served in turn whatever their channels
}
TWO_CLASSES = {"scheduler.fairness": "weighted", "scheduler.priorities": [1, 2]}
PFS_SHARE, QOS_SHARE = Case(PAPERS, against_optimum=True), Case(PAPERS_QOS, TWO_CLASSES, against_optimum=True)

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
LAW_ACTIVITY = replace(  # the factor 1 - q^N matters only near q = 1
    ACTIVITY, values=(*ACTIVITY.values, 0.9), changes=_setting(ACTIVITY.column, _EQUAL_USERS)
)
NO_RELAY_ACTIVITY = replace(ACTIVITY, values=(0.1, 0.2, 0.3, 0.4), changes=_setting(ACTIVITY.column, _SECTION_FIVE))
PREMISE_SIZE = replace(CLUSTER_SIZE, values=(2, 5, 20, 50), changes=_alone_on_ample_backhaul)
CELL_SIZE = replace(CLUSTER_SIZE, values=(2, 5, 20), changes=lambda users: _in_the_papers_ratio(8 * users))
STRONG_BACKHAUL = {"radio.backhaul_gain_db": 40.0}

CHARGED = {"control.coding": "compact", "control.bits_per_symbol": 1.0}  # control messages take air time
_DELAY = "control.delay_frames"
FREE_CONTROL = Case(OURS, {"control.coding": "exact", "control.bits_per_symbol": None, _DELAY: 0})
REPORT_DELAY = Axis(_DELAY, "Report delay (frames)", "delay {:g}", (0, 1, 4), _setting(_DELAY, CHARGED))
WALKING_DELAY = replace(REPORT_DELAY, changes=_setting(_DELAY, CHARGED | {"radio.doppler_hz": 5.6}))  # 3 km/h, 2 GHz
CHARGED_SIZE = replace(CLUSTER_SIZE, values=(2, 5, 10, 20), changes=_setting(_K, CHARGED))


class Job(NamedTuple):
    """One drop of a case. Its `name` is a hash of its content, so cases with the same scenario share their runs."""

    name: str
    packed: bytes
    case: Case
    scenario: Scenario


@dataclass
class Runs:
    effort: Effort
    outcomes: dict[str, Outcome] = field(default_factory=dict)  # by the name of their job
    plugins: tuple[PluginFile, ...] = ()
    imports_digest: bytes = b""  # of the modules that the plug-ins import from their own folders

    def jobs(self, cases: Iterable[Case]) -> Iterator[Job]:
        for case in cases:
            # Only a plug-in's own runs depend on its files, so an edit to them repeats no other run.
            plugins, imports = ((), b"") if case.scheme in BUILT_IN else (self.plugins, self.imports_digest)
            for drop in range(self.effort.drops):
                scenario = case.scenario(self.effort.frames, drop)
                if case.against_optimum:
                    packed = pack_share_job(scenario)
                else:
                    packed = pack_job(scenario, plugins, user_columns=("goodput", "distance_m", "gain_db"))
                yield Job(hashlib.sha256(packed + imports).hexdigest()[:16], packed, case, scenario)

    def enter(self, name: str, outcome: Outcome) -> None:
        if outcome["status"] == "complete":
            self.outcomes[name] = outcome

    def cover(self, cases: Iterable[Case]) -> bool:
        return all(job.name in self.outcomes for job in self.jobs(cases))

    def of(self, case: Case) -> list[Outcome]:
        """One outcome per drop, with its "scenario", in the same order for every case."""
        return [self.outcomes[job.name] | {"scenario": job.scenario} for job in self.jobs([case])]
