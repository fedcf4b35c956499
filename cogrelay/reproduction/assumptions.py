"""Other values for what the paper leaves open. A claim is tried under them before it is said not to hold."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from cogrelay.reproduction.cases import Case, Runs
from cogrelay.schemes.table import rules_of
from cogrelay.sweeps.job import Outcome


class Assumption(NamedTuple):
    words: str
    changes: Mapping[str, Any] = {}
    no_relay_efficiency: float = 1.0  # g

    def case(self, case: Case) -> Case:
        """A key that the case sets itself stays as it is."""
        return case._replace(changes={**self.changes, **case.changes})

    def drops(self, runs: Runs, case: Case) -> list[Outcome]:
        drops = runs.of(self.case(case))
        if self.no_relay_efficiency == 1 or rules_of(case.scheme).uses_relays:
            return drops
        return [_scaled(drop, self.no_relay_efficiency) for drop in drops]


def _scaled(outcome: Outcome, efficiency: float) -> Outcome:
    """A run without relays as it would be with this g.

    That needs no new run: g scales every rate alike, so once the fair weights have settled it changes no decision.
    """
    goodput = [efficiency * each for each in outcome["users"]["goodput"]]
    scaled = {name: efficiency * value for name, value in outcome.items() if name.startswith("goodput_")}
    if not outcome["starved_users"]:
        scaled["sum_log_goodput"] = sum(map(math.log, goodput))
    return outcome | scaled | {"users": outcome["users"] | {"goodput": goodput}}


OUR_DEFAULTS = Assumption("")
_GAIN, _DISTANCE = {"radio.backhaul_gain_db": 40.0}, {"primary.distance_m": 5000.0}
# A later round is run only for a claim that has failed under all before it.
ROUNDS = (
    (
        Assumption("40 dB of backhaul gain", _GAIN),
        Assumption("the primary user at 5000 m", _DISTANCE),
        Assumption("g = 1/2 without relays", no_relay_efficiency=0.5),
    ),
    (
        Assumption("the primary user at 1000 m", {"primary.distance_m": 1000.0}),
        Assumption("40 dB, 5000 m and g = 1/2 together", _GAIN | _DISTANCE, 0.5),
    ),
)
