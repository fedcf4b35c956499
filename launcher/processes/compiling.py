"""Compiles ahead what nodes would otherwise each find missing. Run as a module, it compiles every kernel there is."""

import importlib
import pkgutil

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.arrivals import has_queue
from channel_oracle.truth.geometry import make_drop
from common.scheduling.scheme import Declaration
from launcher.processes.starter import start_method


def prepare_nodes(scenario: Scenario, scheme: Declaration) -> None:
    """Fill the cache for this cell, with one notice. Raises InputError where no nodes can be started."""
    forks = start_method() == "forkserver"
    import cogrelay.runs.engine  # noqa: F401 (the kernels of every cell)
    from common.compiler.kernels import fill_cache

    if scenario.scheduler.solver == "subgradient" or scheme.is_plugin:
        import common.solver.subgradient  # noqa: F401
    if scheme.buffers:
        import rs_agent.buffer_curve
    is_capped = scenario.radio.max_bits_per_symbol or has_queue(scenario, make_drop(scenario)).any()
    if scheme.is_plugin or (is_capped and not scheme.buffers):
        import rs_agent.capped_curve  # noqa: F401
    fill_cache(busy_cores=1 + forks)  # the fork server compiles too


def _compile_all() -> None:
    import cogrelay.rl  # noqa: F401 (the kernels of a trained policy)
    from common.compiler.kernels import fill_cache

    for package in ("common", "bs_agent", "rs_agent", "channel_oracle"):
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            importlib.import_module(module.name)
    fill_cache()


if __name__ == "__main__":
    _compile_all()
