"""The parts of numba that its manual does not promise. The kernels give the same results without any of them.

`_nrt=False` leaves out numba's reference counting of arrays, without which a frame takes 30% to 50% longer. The other
options shorten the compilation. Without `enable_caching`, the kernels are compiled on every run.
"""

import importlib
from typing import Any


def _numba_has(module: str, class_name: str, attribute: str) -> bool:
    try:
        return hasattr(getattr(importlib.import_module(f"numba.core.{module}"), class_name), attribute)
    except (ImportError, AttributeError):
        return False


OPTIONS = tuple(
    name
    for name in ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper")
    if _numba_has("cpu", "CPUTargetOptions", name)
)
CAN_CACHE = _numba_has("dispatcher", "Dispatcher", "enable_caching")


def supported(**options: bool) -> dict[str, bool]:
    """Those of these undocumented options of `numba.njit` that this version of numba accepts."""
    return {name: value for name, value in options.items() if name in OPTIONS}


def reject_other_types(dispatcher: Any) -> None:
    """Make a call with other argument types raise TypeError. Otherwise numba would compile the kernel again."""
    if hasattr(dispatcher, "disable_compile"):
        dispatcher.disable_compile()
