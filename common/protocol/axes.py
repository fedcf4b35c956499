"""How a message declares its fields: an array's axes and form, and the version that added an optional field."""

from dataclasses import dataclass
from typing import Literal

Axis = Literal["subchannel", "user", "relayed_user", "cluster", "point", "quantile", "primary", "state", "snr"]
Form = Literal["float64", "signed", "bool", "sparse"]
Sizes = dict[Axis, int]  # the axes' lengths on one connection; "point" is the most that a report may have


@dataclass(frozen=True)
class Array:
    """Annotates a field. Numbers are from 0 to 1e100, or from -1e100 if the form is "signed"."""

    axes: tuple[Axis, ...]
    form: Form = "float64"
    empty_if_none: bool = False


@dataclass(frozen=True)
class Since:
    """Annotates an optional field with the protocol version that added it."""

    protocol: int
