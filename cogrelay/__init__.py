"""Decentralized scheduling in a relay-assisted cognitive OFDMA cell.

The public interface is the names in `__all__`, `cogrelay.theory` and `cogrelay.rl`. Everything else is internal: the
other subpackages here, and the packages launcher, bs_agent, rs_agent, channel_oracle and common.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cogrelay import _shadowing  # noqa: F401 (must come before anything imports the other packages)

if TYPE_CHECKING:
    from bs_agent.schedulers import BaseStationScheduler as BaseStationScheduler
    from channel_oracle.scenario.file import load_scenario as load_scenario
    from channel_oracle.scenario.model import Scenario as Scenario
    from cogrelay import theory as theory
    from cogrelay.reports import report as report
    from cogrelay.runs.result import Result as Result
    from cogrelay.runs.result import load_result as load_result
    from cogrelay.runs.simulate import simulate as simulate
    from cogrelay.sweeps.api import sweep as sweep
    from cogrelay.sweeps.result import SweepResult as SweepResult
    from cogrelay.sweeps.result import load_sweep as load_sweep
    from common.errors import InputError as InputError
    from common.errors import RunError as RunError
    from common.scheduling.curve import Curve as Curve
    from common.scheduling.scheme import Scheme as Scheme
    from common.scheduling.view import View as View
    from common.solver.problem import Allocation as Allocation
    from common.solver.problem import Solution as Solution
    from common.solver.problem import solve as solve
    from common.version import __version__ as __version__
    from rs_agent.schedulers import RelayScheduler as RelayScheduler

# Each name is imported on first use, so that an agent and its plug-in load none of the oracle's code.
_HOMES = {
    "Allocation": "common.solver.problem",
    "BaseStationScheduler": "bs_agent.schedulers",
    "Curve": "common.scheduling.curve",
    "InputError": "common.errors",
    "RelayScheduler": "rs_agent.schedulers",
    "Result": "cogrelay.runs.result",
    "RunError": "common.errors",
    "Scenario": "channel_oracle.scenario.model",
    "Scheme": "common.scheduling.scheme",
    "Solution": "common.solver.problem",
    "SweepResult": "cogrelay.sweeps.result",
    "View": "common.scheduling.view",
    "__version__": "common.version",
    "load_result": "cogrelay.runs.result",
    "load_scenario": "channel_oracle.scenario.file",
    "load_sweep": "cogrelay.sweeps.result",
    "report": "cogrelay.reports",
    "simulate": "cogrelay.runs.simulate",
    "solve": "common.solver.problem",
    "sweep": "cogrelay.sweeps.api",
    "theory": "cogrelay.theory",
}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = importlib.import_module(_HOMES[name])
        return globals().setdefault(name, getattr(home, name, home))

    def __dir__() -> list[str]:
        return __all__
