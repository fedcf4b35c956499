"""Compiles a cell's kernels before its nodes start. When run as a module, it compiles every kernel of the project."""

import importlib
import pkgutil

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.arrivals import has_queue
from channel_oracle.truth.geometry import make_drop
from common.scheduling.scheme import SchemeSpec
from launcher.processes.starter import start_method


def prepare_nodes(scenario: Scenario, scheme: SchemeSpec) -> None:
    """Compile the kernels that this cell needs into the cache. Raises InputError if this system cannot start nodes."""
    forks = start_method() == "forkserver"
    has_traffic = has_queue(scenario, make_drop(scenario)).any()
    is_capped = scenario.radio.max_bits_per_symbol or has_traffic
    is_compact = scenario.control.coding == "compact"
    is_needed = {
        "cogrelay.runs.engine": True,  # the kernels of every cell
        "cogrelay.schemes.compact": is_compact,
        "channel_oracle.mobiles.packet_lists": has_traffic,
        "common.solver.subcarriers": scenario.cell.subcarriers,
        "common.solver.subgradient": scenario.scheduler.solver == "subgradient" or scheme.is_plugin,
        "rs_agent.buffer_curve": scheme.buffers or is_compact,
        "rs_agent.capped_curve": scheme.is_plugin or (is_capped and not scheme.buffers),
    }
    for module, needed in is_needed.items():
        if needed:
            importlib.import_module(module)
    from common.compiler.kernels import fill_cache

    fill_cache(busy_cores=1 + forks)  # the fork server compiles too
    if not scheme.is_plugin:
        scheme.bs()  # Its constructor compiles any kernels that only this scheme needs.


def _compile_all() -> None:
    import cogrelay.rl  # noqa: F401 (the kernels of a trained policy)
    from common.compiler.kernels import fill_cache

    for package in ("common", "bs_agent", "rs_agent", "channel_oracle"):
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            importlib.import_module(module.name)
    fill_cache()


if __name__ == "__main__":
    _compile_all()
