"""How a message declares an array: its axes by name, and its form on the wire."""

from dataclasses import dataclass
from typing import Literal

Axis = Literal["subchannel", "user", "relayed_user", "cluster", "point", "quantile"]
Form = Literal["float64", "signed", "bool", "sparse"]
Sizes = dict[Axis, int]  # the axes' lengths on one connection; "point" is the most that a report may have


@dataclass(frozen=True)
class Array:
    """Annotates a field. Numbers are from 0 to 1e100, or from -1e100 if the form is "signed"."""

    axes: tuple[Axis, ...]
    form: Form = "float64"
    empty_if_none: bool = False
