"""Finds out whether a plug-in's change to `view.weight` had no effect."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from common.arrays import Bools
from common.scheduling.curve import Curve
from common.scheduling.view import View, copy_of
from common.solver.problem import Allocation, Solution

ADVICE = "Define the method weights(self, view) instead, and return the new weights from it"


def changed_weights(given: View, used: View) -> Bools | None:
    """The users whose weight differs between a view and the plug-in's copy of it, or None if there are none."""
    try:
        changed = np.broadcast_to(np.asarray(used.weight, float), given.weight.shape) != given.weight
    except (AttributeError, TypeError, ValueError):  # The plug-in has put something else there.
        return None
    return changed if changed.any() else None


def serves_any(result: object, users: Bools) -> bool:
    """Only a result that gives bits to one of these users can show whether their weights matter."""
    bits = result.bits if isinstance(result, Curve) else result.rate if isinstance(result, Allocation) else None
    return bits is not None and bool(np.asarray(bits)[:, users].any())


def is_default_result(result: object, default_method: Callable[[View], Any], view: View) -> bool:
    """Whether the built-in method gives exactly this result, with the same objective, on the unchanged view."""
    # The extra solve uses a copy of the transmitter, so that it does not enter the run's statistics.
    default = default_method(dataclasses.replace(copy_of(view), _transmitter=copy.copy(view._transmitter)))  # noqa: SLF001
    if isinstance(result, Curve):
        names = ("rate", "value", "bits")
    elif isinstance(result, Solution):
        names = ("rate", "power", "objective")
    else:
        return False
    return all(np.array_equal(getattr(result, name), getattr(default, name)) for name in names)
