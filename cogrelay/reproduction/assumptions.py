"""Other values for what the paper leaves open. Each claim is tested again under them, whether it held or not."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cogrelay.reproduction.cases import Case


class Assumption(NamedTuple):
    words: str
    changes: Mapping[str, Any] = {}

    def case(self, case: Case) -> Case:
        """Apply the assumption to a case. A key that the case sets itself keeps its value."""
        return case._replace(changes={**self.changes, **case.changes})


OUR_DEFAULTS = Assumption("")
OTHER_ASSUMPTIONS = (
    Assumption("40 dB of backhaul gain", {"radio.backhaul_gain_db": 40.0}),
    Assumption("the primary user at 5000 m", {"primary.distance_m": 5000.0}),
    Assumption("the primary user at 1000 m", {"primary.distance_m": 1000.0}),
)
