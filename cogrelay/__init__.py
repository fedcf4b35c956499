"""Decentralized scheduling in a relay-assisted cognitive OFDMA cell.

The names in `__all__` are the public interface. Everything else is internal:
modules that start with an underscore, and the packages launcher, bs_agent, rs_agent, channel_oracle and common.
"""

from cogrelay import _shadowing  # noqa: F401 (must come before anything imports `common`)

# isort: split
from bs_agent.schedulers import BaseStationScheduler
from cogrelay import theory
from cogrelay._result import Result, load_result
from cogrelay._simulate import simulate
from cogrelay._sweep.api import sweep
from cogrelay._sweep.result import SweepResult, load_sweep
from common.curve import Curve
from common.errors import InputError, RunError
from common.scenario import Scenario
from common.scenario_file import load_scenario
from common.schemes import Scheme
from common.solver import Allocation, Solution, solve
from common.version import __version__
from common.view import View
from rs_agent.schedulers import RelayScheduler

__all__ = [
    "Allocation",
    "BaseStationScheduler",
    "Curve",
    "InputError",
    "RelayScheduler",
    "Result",
    "RunError",
    "Scenario",
    "Scheme",
    "Solution",
    "SweepResult",
    "View",
    "__version__",
    "load_result",
    "load_scenario",
    "load_sweep",
    "simulate",
    "solve",
    "sweep",
    "theory",
]
